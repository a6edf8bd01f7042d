"""The patients that an operator chooses from: the built-in ones, and a folder of their own."""

import re
from dataclasses import replace
from pathlib import Path

from hil.base.errors import InputError
from hil.patients import PatientSpec, load_patient, preset_names
from hil.patients.spec import PYTHON_MODEL


class Library:
    """Saved patients are ordinary patient files."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.built_in = {name: load_patient(name) for name in preset_names()}
        self.saved: dict[str, PatientSpec] = {}
        """By path."""
        self.unreadable: list[str] = []
        self.read()

    def read(self) -> None:
        """Look in the folder afresh."""
        self.saved, self.unreadable = {}, []
        for path in sorted(self.folder.glob("*.toml"), key=lambda each: each.name.casefold()):
            try:
                self.saved[str(path)] = load_patient(path)
            except InputError as error:
                self.unreadable.append(str(error))

    @property
    def patients(self) -> dict[str, PatientSpec]:
        """The saved ones first, each under what `load_patient` takes."""
        return self.saved | self.built_in

    def has(self, name: str) -> bool:
        """Whether saving under this name would replace a patient."""
        return name.strip().casefold() in (each.name.casefold() for each in self.saved.values())

    def path_for(self, name: str) -> Path:
        """The file that has this name already, or else one that is free on every system."""
        if not name.strip():
            raise InputError("Type a name for the patient first.")
        if name.strip().lower() in self.built_in:
            raise InputError(f"{name} is a built-in patient. Give yours another name.")
        for source, patient in self.saved.items():
            if patient.name.casefold() == name.strip().casefold():
                return Path(source)
        # The prefix keeps clear of names that Windows reserves, such as `con`.
        stem = "patient-" + re.sub(r"\W+", "-", name.lower()).strip("-")[:50]
        path, number = self.folder / f"{stem}.toml", 1
        while path.exists():
            number += 1
            path = path.with_name(f"{stem}-{number}.toml")
        return path

    def save(self, patient: PatientSpec, name: str) -> Path:
        """Replaces a saved patient of the same name."""
        if patient.model == PYTHON_MODEL:
            raise InputError(f"{patient.name} is Python code, so it cannot be saved here.")
        path = self.path_for(name)
        self.folder.mkdir(parents=True, exist_ok=True)
        replace(patient, name=name.strip(), title="").save(path)
        self.read()
        return path
