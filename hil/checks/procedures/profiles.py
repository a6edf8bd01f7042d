"""A check's limits and cases: the built-in file, with the user's laid over it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import Field

from hil.base.errors import InputError
from hil.base.settings import Table, checked, flatten, merge, nest, read_toml
from hil_models.parameters import Parameters

DATA = Path(__file__).with_name("data")
_SHARED = {"accuracy": ("cases",), "fidelity": ("cases",)}

Positive = Annotated[float, Field(gt=0, le=1e5, strict=True)]
NotNegative = Annotated[float, Field(ge=0, le=1e5, strict=True)]
Count = Annotated[int, Field(ge=1, le=1000, strict=True)]
Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,39}$")]


class Profile(Parameters):
    """What every profile has."""

    unconfirmed: tuple[str, ...]
    """The dotted keys whose values have not been checked against a standard's own text."""

    def unconfirmed_lines(self) -> list[str]:
        """Each such key with the value in force."""
        values, lines = flatten(self.model_dump(mode="json")), []
        for key in self.unconfirmed:
            found = {k: v for k, v in values.items() if key == k or k.startswith(f"{key}.")}
            if not found:
                raise InputError(f"The profile lists {key} as unconfirmed, but has no such key.")
            for name, value in found.items():
                is_table = isinstance(value, list) and any(isinstance(v, dict) for v in value)
                lines.append(f"{name} (the table)" if is_table else f"{name} = {value}")
        return lines


_Profile = TypeVar("_Profile", bound=Profile)


def _files(name: str) -> list[Path]:
    return [DATA / f"{part}.toml" for part in (name, *_SHARED.get(name, ()))]


def load_profile(
    model: type[_Profile], name: str, path: str | Path | None, changes: Mapping[str, Any]
) -> _Profile:
    """A file need hold only what it changes. A list in it replaces the whole built-in list."""
    table: Table = {}
    for each in (*_files(name), *([Path(path)] if path else [])):
        table = merge(table, read_toml(each, "profile"))
    if (meant_for := table.pop("check")) != name:
        raise InputError(f"{path} is a profile for the {meant_for} check, not for {name}.")
    return checked(model, merge(table, nest(changes)), str(path or "profile"))


def copy_out(name: str, target: Path) -> None:
    """Write a check's built-in profile, or the `mask` file, for editing."""
    text = "\n".join(path.read_text(encoding="utf-8") for path in _files(name))
    try:
        with target.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError as error:
        raise InputError(f"{target} exists. Give another name.") from error
