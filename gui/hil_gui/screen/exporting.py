"""Writing what is on show, whether a replay or the run so far."""

from pathlib import Path

from PySide6.QtGui import QPixmap

from hil.app.console.reviewing import Export, Review, export, refuse_to_overwrite
from hil.base.writing import replacing
from hil_gui.frame.services import Services
from hil_gui.state.bench import Bench
from hil_gui.state.history import LiveHistory, ReplayHistory
from hil_gui.state.playhead import Playhead


class Exporter:
    """Each method asks where to write."""

    def __init__(self, bench: Bench, playhead: Playhead, services: Services) -> None:
        self._bench, self._playhead, self._services = bench, playhead, services

    def _subject(self) -> tuple[Review | Path | None, Path | None]:
        history = self._playhead.history
        if isinstance(history, ReplayHistory):
            return history.review, Path(history.review.recording.source)
        assert isinstance(history, LiveHistory)
        return history.folder, history.folder

    def table(self, what: Export, suffix: str) -> None:
        """Signals, breaths, a workbook or a report."""
        (subject, source), details = self._subject(), self._bench.details
        if subject is None or source is None:
            self._services.notice.error("There is nothing to export. Start a run, or open a log.")
            return
        self._services.save(
            f"Export the {what}",
            f"{source.stem}-{what}{suffix}",
            lambda path, progress: export(what, subject, path, progress, details),
        )

    def picture(self, picture: QPixmap) -> None:
        """One that has already been taken."""
        (_, source), image = self._subject(), picture.toImage()

        def write(path: Path, _: object) -> None:
            if source:
                refuse_to_overwrite(source, path)
            with replacing(path) as draft:
                if not image.save(str(draft), "PNG"):  # type: ignore[call-overload]
                    raise OSError("the picture could not be saved there")

        name = f"{source.stem if source else 'console'}.png"
        self._services.save("Export a picture", name, write)
