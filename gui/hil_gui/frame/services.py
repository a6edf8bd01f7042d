"""What every page uses to work in the background, ask for files and speak to the operator."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from PySide6.QtCore import QUrl
from PySide6.QtGui import QDesktopServices

from hil.app.console.reviewing import Progress
from hil_gui.frame.background import Background
from hil_gui.frame.messages import Notice
from hil_gui.parts.file_dialogs import FileDialogs


class Services(NamedTuple):
    """One of each serves the whole window."""

    background: Background
    dialogs: FileDialogs
    notice: Notice

    def save(
        self,
        title: str,
        name: str,
        write: Callable[[Path, Progress], object],
        saved: Callable[[Path], object] = lambda _: None,
    ) -> None:
        """Ask where, write in the background, and say so."""

        def chosen(path: Path) -> None:
            def done(_: object) -> None:
                saved(path)
                self.notice.info(f"Saved {path}")

            self.background.run(f"Writing {path.name}", lambda tell: write(path, tell), done)

        self.dialogs.save(title, name, chosen)

    def launch(self, path: Path) -> None:
        """Open a file in the program that the system has for it."""
        if not QDesktopServices.openUrl(QUrl.fromLocalFile(path.absolute())):
            self.notice.error(f"No program could be started for it. Open {path} yourself.")
