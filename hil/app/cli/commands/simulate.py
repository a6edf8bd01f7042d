"""`hil simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from hil.app.cli.output import JsonFlag, SetOption, print_json, print_quantity, print_summary
from hil.base.errors import InputError

_DECIMALS = {
    **dict.fromkeys(("pao2_mmhg", "paco2_mmhg"), 1),
    "ph": 2,
    **dict.fromkeys(("sao2_percent", "spo2_percent", "fio2_percent", "shunt_percent"), 1),
    "secretion_index": 2,
}
"""The model's own values that are printed."""


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(simulate)


def simulate(
    patient: Annotated[str, typer.Argument(help="A preset (see `hil patients`) or a TOML file.")],
    cpap: Annotated[
        float | None, typer.Option(metavar="CMH2O", help="Give only CPAP, at this pressure.")
    ] = None,
    assignments: SetOption = None,
    duration: Annotated[float, typer.Option(metavar="S", help="Seconds to simulate.")] = 30.0,
    seed: Annotated[int, typer.Option(help="The seed for random variation between breaths.")] = 0,
    out: Annotated[Path | None, typer.Option(help="Write a .csv, .parquet or .edf file.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run a patient model under an ideal ventilator, with no devices.

    The ventilator has the settings that suit the patient. To change either, use
    --set patient.KEY=VALUE or --set ventilator.KEY=VALUE.
    """
    import numpy as np

    from hil import patients
    from hil.analysis import summarise
    from hil.base.settings import flatten, nest, parse_assignments
    from hil.logs.exporting.files import check_suffix, write_recording

    changes = nest(parse_assignments(assignments or ()))
    for key, table in changes.items():
        if key not in ("patient", "ventilator") or not isinstance(table, dict):
            given = next(iter(flatten({key: table})))
            raise InputError(f"--set {given}: write patient.KEY or ventilator.KEY.")
    spec = patients.load_patient(patient, changes.get("patient"))
    if out:
        check_suffix(out)
        if out.resolve() in spec.effort_files:
            raise InputError(f"{out} is the effort being read. Choose another --out.")
    recording = patients.simulate(
        spec,
        duration_s=duration,
        cpap_cmh2o=cpap,
        ventilator=changes.get("ventilator"),
        seed=seed,
    )
    if out:
        write_recording(recording, out)
    summary = {"timing": None, "devices": {}, **summarise(recording)}
    last = {name: recording[name][-1000:] for name in _DECIMALS if name in recording.signals}
    signals = {name: float(np.median(values)) for name, values in last.items()}
    if as_json:
        print_json(summary | {"signals": signals})
        return
    print_summary(summary, as_json=False)
    for name, value in signals.items():
        if np.isfinite(value):
            print_quantity(name, value, _DECIMALS[name])
    if out:
        print(f"Wrote {out}")
