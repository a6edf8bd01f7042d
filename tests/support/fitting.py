"""Simulated recordings as a sensor would give them: noisy, and with the effort withheld."""

import numpy as np

from hil.records.recording import Recording


def sensed(*runs, paw=0.1, flow=5.0, ppl=None, pressure="paw_cmh2o", every=1, seed=1):
    """The runs end to end, with white noise of these SDs, keeping every so many samples."""
    random = np.random.default_rng(seed)
    wanted = {"paw_cmh2o": (pressure, paw), "flow_ml_s": ("flow_ml_s", flow)}
    if ppl is not None:
        wanted["ppl_cmh2o"] = ("ppl_cmh2o", ppl)
    signals = {}
    for name, (column, sd) in wanted.items():
        clean = np.concatenate([run[column][::every] for run in runs])
        signals[name] = clean + random.normal(0.0, sd, len(clean))
    rate_hz = runs[0].rate_hz / every
    time_s = np.arange(len(signals["flow_ml_s"])) / rate_hz
    return Recording({"time_s": time_s} | signals, rate_hz, "made.csv", simulated=True)
