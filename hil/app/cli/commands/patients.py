"""`hil patients`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.app.cli.output import JsonFlag, SetOption, print_json
from hil.base.errors import InputError

if TYPE_CHECKING:
    from pydantic import BaseModel

    from hil.patients import PatientSpec


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(patients)


def patients(
    patient: Annotated[str | None, typer.Argument(help="Show this preset or file in full.")] = None,
    assignments: SetOption = None,
    save: Annotated[Path | None, typer.Option(help="Write it as a new patient file.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """List the preset patients, or show every parameter of one."""
    from hil.base.settings import parse_assignments
    from hil.patients import load_patient, preset_names

    if patient is None:
        if assignments or save:
            raise InputError("Name a patient to change or save, as in `hil patients psv-1`.")
        specs = [load_patient(name) for name in preset_names()]
        if as_json:
            print_json({"patients": [_describe(spec) for spec in specs]})
        else:
            _print_list(specs)
        return
    changes = parse_assignments(assignments or ())
    spec = load_patient(patient, {key.removeprefix("patient."): v for key, v in changes.items()})
    if save:
        if save.exists():
            raise InputError(f"{save} already exists. Choose another name, or delete it first.")
        spec.save(save)
    if as_json:
        print_json(_describe(spec))
    elif save:
        print(f"Wrote {save}")
    else:
        print(f"{spec.name} ({spec.model} model, {spec.size}). {spec.description}".rstrip())
        if spec.source:
            print(f"Source: {spec.source}.")
        rows = list(_rows(spec.parameters, "patient."))
        width = max(len(key) for key, *_ in rows)
        for key, value, meaning in rows:
            print(f"  {key:<{width}} {value:>10}  {meaning}")


def _describe(spec: "PatientSpec") -> dict[str, object]:
    from hil.patients import headline

    head = {
        name: getattr(spec, name)
        for name in ("name", "title", "model", "size", "description", "source")
    }
    head |= {"r_cmh2o_s_l": (figures := headline(spec))[0], "c_ml_cmh2o": figures[1]}
    return head | {"parameters": spec.parameters.model_dump(), "ventilator": spec.ventilator}


def _print_list(specs: list["PatientSpec"]) -> None:
    from hil.patients import headline

    for spec in specs:
        print(f"{spec.name:<18} {headline(spec).text:<34} {spec.description}")
    print("\nR in cmH2O/(L/s), C in mL/cmH2O, effort in cmH2O.")
    print("`hil patients NAME` shows every parameter.")


def _rows(parameters: "BaseModel", prefix: str) -> Iterator[tuple[str, str, str]]:
    from pydantic import BaseModel

    from hil_models.effort.shapes import EFFORTS

    schema = parameters.model_json_schema()["properties"]
    for name, value in sorted(vars(parameters).items(), key=lambda item: item[0] != "kind"):
        about = schema[name]
        if isinstance(value, BaseModel):
            yield from _rows(value, f"{prefix}{name}.")
        elif isinstance(value, tuple):
            yield prefix + name, f"{len(value)} values", about["title"]
        elif isinstance(value, bool):
            yield prefix + name, str(value).lower(), about["title"]
        elif isinstance(value, str):
            yield prefix + name, value, f"{about['title']}: {', '.join(about.get('enum', EFFORTS))}"
        else:
            limits = f"{about['minimum']:g} to {about['maximum']:g} {about.get('unit', '')}"
            yield prefix + name, f"{value:.5g}", f"{about['title']}, {limits.rstrip()}"
