"""Local sensitivities and subset selection: Foster and Ellwein Fix, sections 4.2 and 4.3."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import qr

from hil.patients import PatientSpec
from hil.patients.ranges import numbers
from hil_models.kernel import Floats

RANK_CUTOFF = 1e-3
# Central differences over this share stand clear of the models' own solver tolerances.
_STEP = 1e-3


def relative_sensitivities(
    output: Callable[[PatientSpec], Floats], spec: PatientSpec, keys: Sequence[str]
) -> Floats:
    """Eq. 5: a column of θ·∂output/∂θ for each key."""
    known, columns = numbers(spec.parameters), []
    for key in keys:
        value, least, most = known[key]
        step = _STEP * abs(value) or _STEP
        low, high = max(value - step, least), min(value + step, most)
        change = output(spec.changed({key: high})) - output(spec.changed({key: low}))
        columns.append(value * change / (high - low))
    return np.column_stack(columns)


def select_subset(sensitivities: Floats) -> list[int]:
    """The columns that can be told apart: as many as the SVD's rank, picked by pivoted QR."""
    _, singular, right = np.linalg.svd(sensitivities, full_matrices=False)
    rank = int((singular > RANK_CUTOFF * singular[0]).sum())
    if not rank:
        return []
    _, order = qr(right[:rank], mode="r", pivoting=True)
    return sorted(order[:rank].tolist())
