"""Fitting a patient to the recording on show."""

from dataclasses import replace
from pathlib import Path

from hil.app.console.reviewing import Progress
from hil.app.console.words import plain
from hil.base.quantities import describe
from hil.patients import PatientSpec
from hil.records.recording import Recording

FITS = {
    "linear": "R and C, with any effort",
    "psv": "An adult on pressure support",
    "secretion": "An airway with secretions (takes minutes)",
    "preterm": "A preterm infant (needs pleural pressure)",
}
_MOST_WARNINGS = 2


def fit_patient(
    recording: Recording, model: str, start_s: float | None, progress: Progress
) -> tuple[PatientSpec, str]:
    """The patient, and how far to trust it. Its file and report are written as `hil fit` does."""
    from hil.research.fitting.fitting import fit

    # One process, as a rig may be running on the other cores.
    result = fit(recording, model, start_s=start_s, workers=1, progress=progress)
    summary, report = result.summary, result.save()["report"]
    unseen = summary["unseen"]["breaths"]
    errors = [
        f"{describe(name).label} {describe(name).text(each['rmse'], '.2g')}"
        for name, each in (summary["unseen"] if unseen else summary)["errors"].items()
        if each["rmse"] is not None
    ]
    judged = f"{unseen} other breaths" if unseen else "those same breaths"
    lines = [
        f"Fitted to {summary['breaths']} {'SIMULATED ' * summary['simulated']}breaths. "
        f"Its RMS error on {judged}: {', '.join(errors) or 'unknown'}.",
        *map(plain, summary["warnings"][:_MOST_WARNINGS]),
        f"Its report, with every warning, is {report}",
    ]
    title = f"Fitted to {Path(recording.source).absolute().name}"
    return replace(result.patient, title=title), "\n".join(lines)
