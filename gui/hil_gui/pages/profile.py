"""A check's limits and a study's factors, as forms."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from PySide6.QtWidgets import QWidget

from hil import HilError
from hil.app.console.profile_draft import ProfileDraft, kept_limits
from hil_gui.frame.services import Services
from hil_gui.parts.form import Form
from hil_gui.parts.widgets import Label, ShortLabel, button, column, row
from hil_gui.state.bench import Bench

_STUDY = (
    "Any check can be a study: each of its cases is measured at every combination of the factors. "
    "The check called Bench study has one case, and no pass/fail limits."
)


class ProfileEditor:
    """Gives two pages. The limits that were kept for the device's model are taken up by itself."""

    def __init__(self, bench: Bench, services: Services) -> None:
        self._bench, self._services = bench, services
        self._check, self._model = "", ""
        self.draft: ProfileDraft | None = None
        self.limits, self.factors = Form(), Form()
        self.limits.edited.connect(lambda *edit: self._edit(ProfileDraft.edit_limit, *edit))
        self.factors.edited.connect(lambda *edit: self._edit(ProfileDraft.edit_factor, *edit))
        for form in (self.limits, self.factors):
            form.refused.connect(services.notice.error)
        self.origin, self._size = ShortLabel(role="dim"), Label(role="dim", wrap=True)
        self.keep = button("Keep for this model", self._keep)
        self.open_file = button(
            "Open…", lambda: services.dialogs.open("Open a profile", "Profiles (*.toml)", self.open)
        )
        self.save = button("Save…", self._ask_to_save)
        self.reset = button("Built-in values", lambda: self.open(None))
        files = row(self.reset, self.open_file, self.save, self.keep, None)
        self.limits_page, self.factors_page = QWidget(), QWidget()
        self.limits_page.setLayout(column(files, self.limits, margin=14, grow=self.limits))
        parts = (Label(_STUDY, "dim", wrap=True), self.factors, self._size)
        self.factors_page.setLayout(column(*parts, margin=14, grow=self.factors))

    def follow(self, check: str) -> None:
        """Call when the check or the device's model may have changed."""
        before, model = kept_limits(self._check, self._model), self._bench.details.model
        kept, same_check = kept_limits(check, model), check == self._check
        self._check, self._model = check, model
        if same_check and kept == before:
            return
        if model and kept.is_file():
            self.open(kept)
        elif not (same_check and self.draft and self.draft.path != before):
            self.open(None)

    def open(self, path: Path | None) -> None:
        """A profile that cannot be read leaves none, so that no check runs with other limits."""
        try:
            self.draft = ProfileDraft(self._check, path)
        except HilError as error:
            self.draft = None
            self._services.notice.error(str(error))
        self._show()

    def _edit(self, edit: Callable[[ProfileDraft, str, Any], None], key: str, value: Any) -> None:
        assert self.draft
        try:
            edit(self.draft, key, value)
        except HilError as error:
            self._services.notice.error(str(error))
        self._show()

    def _show(self) -> None:
        draft = self.draft
        self.limits.show_controls(draft.limit_controls() if draft else [])
        self.factors.show_controls(draft.factor_controls() if draft else [])
        for each in (self.keep, self.save):
            each.setEnabled(draft is not None)
        if draft is None:
            self.origin.setText("Limits: none could be read")
            return
        name = draft.path.name if draft.path else "built in"
        if draft.path == kept_limits(self._check, self._model):
            name = f"kept for {self._model}"
        self.origin.setText(f"Limits: {name}" + ", with unsaved changes" * draft.edited)
        count = draft.combinations
        self._size.setText(f"Each case is measured {count} times." if count > 1 else "")

    def _keep(self) -> None:
        assert self.draft
        if not (model := self._bench.details.model):
            self._services.notice.error("Fill in the make and model under Details first.")
            return
        path = kept_limits(self._check, model)
        if self._write(path, f"The limits for {model}."):
            self._services.notice.info(f"Kept for {model}, in {path.absolute()}")

    def _ask_to_save(self) -> None:
        def chosen(path: Path) -> None:
            if self._write(path):
                self._services.notice.info(f"Saved {path}")

        name = f"{Path(self._check).stem}-profile.toml"
        self._services.dialogs.save("Save the profile", name, chosen)

    def _write(self, path: Path, note: str = "") -> bool:
        assert self.draft
        try:
            self.draft.save(path, note)
        except HilError as error:
            self._services.notice.error(str(error))
            return False
        self._show()
        return True
