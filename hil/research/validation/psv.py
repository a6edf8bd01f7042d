"""Lindup et al. (2026), Table 3."""

import numpy as np

from hil.patients import simulate
from hil.patients.forced_breath import forced_breath
from hil.research.validation.findings import Case, Findings, Loader, Panel, Plot, published
from hil_models.effort.muscles import FIRST_ONSET_S

_STAND_IN = "effort shape"


def check(load: Loader) -> Findings:
    """Each patient with its inspiratory time forced, and then left to trigger and cycle."""
    table = published()["psv"]
    plot = Plot(
        "paper",
        "Pressure-support patients with the inspiratory time forced. Dashes are Table 3's peaks.",
        columns=5,
    )
    rows: dict[str, list[Panel]] = {"paw_cmh2o": [], "flow_ml_s": []}
    for index, ti_s in enumerate(table["ti_s"]):
        spec = load(f"psv-{index + 1}")
        vt, paw, flow = (table[key][index] for key in ("vt_ml", "peak_paw_cmh2o", "peak_flow_ml_s"))
        breath = forced_breath(spec, ti_s)
        free = simulate(spec, duration_s=40.0)["volume_ml"][-1000:]
        for name, unit, reference, ours, tolerance in (
            ("tidal volume", "mL", vt, np.ptp(breath["volume_ml"]), 10.0),
            ("peak Paw", "cmH2O", paw, breath["paw_cmh2o"].max(), 1.2),
            ("peak flow", "mL/s", flow, breath["flow_ml_s"].max(), 25.0),
            ("tidal volume, cycling by itself", "mL", vt, np.ptp(free), 20.0),
        ):
            relative = unit != "cmH2O"
            yield Case(
                "paper",
                f"{spec.name}: {name}",
                unit,
                reference,
                ours,
                tolerance,
                relative,
                _STAND_IN,
            )
        time_s = breath["time_s"] - FIRST_ONSET_S
        for column, label, peak in (
            ("paw_cmh2o", "Paw (cmH2O)", paw),
            ("flow_ml_s", "Flow (mL/s)", flow),
        ):
            lines = {
                "ours": (time_s[time_s >= 0], breath[column][time_s >= 0]),
                "paper": (time_s[time_s >= 0], np.full((time_s >= 0).sum(), peak)),
            }
            rows[column].append(Panel("Time (s)", label, lines, spec.name, ("paper",)))
    for half in (slice(0, 5), slice(5, 10)):
        plot.panels.extend(rows["paw_cmh2o"][half] + rows["flow_ml_s"][half])
    yield plot
