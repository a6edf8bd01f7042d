"""Gas moving along a tube without mixing, as a stack of equal layers."""

import math

import numpy as np

from hil_models.compiling import inner
from hil_models.kernel import Floats, lean_kernel

CONNECTOR_SHARE = 0.15
"""The part of a dead space that lies beyond the CO2 sensor: about 20 mL for an adult's Y-piece."""
CONNECTOR_CELLS = 3
"""The volume of exhaled gas in the connector, its fraction, and the fraction in the fresh gas."""
_EXHALED_ML, _EXHALED, _FRESH = range(CONNECTOR_CELLS)


@lean_kernel
def push_through(layers: Floats, pipe_ml: float, moved_ml: float, entering: float) -> float:
    """Move gas along a pipe and return the mean fraction in what leaves it.

    `layers` holds one gas's fraction in each layer. A positive volume enters at layer 0 and a
    negative one at the last layer. The gas is conserved to rounding error.
    """
    if pipe_ml <= 0.0 or moved_ml == 0.0:
        return entering
    count = len(layers)
    layers_moved = abs(moved_ml) * count / pipe_ml
    passes = math.ceil(layers_moved)
    share = layers_moved / passes
    leaving = 0.0
    last = count - 1
    for _ in range(passes):
        if moved_ml > 0.0:
            leaving += layers[last]
            upstream = entering
            for index in range(count):
                held = layers[index]
                layers[index] = held + share * (upstream - held)
                upstream = held
        else:
            leaving += layers[0]
            for index in range(last):
                layers[index] += share * (layers[index + 1] - layers[index])
            layers[last] += share * (entering - layers[last])
    return leaving / passes


@inner
def _through_connector(cells: Floats, size_ml: float, moved_ml: float, entering: float) -> float:
    """Exhaled and fresh gas meet at a sharp front, which a small to-and-fro flow only shifts."""
    exhaled_ml, inwards = min(cells[_EXHALED_ML], size_ml), moved_ml > 0.0
    behind, ahead = (_FRESH, _EXHALED) if inwards else (_EXHALED, _FRESH)
    ahead_ml = exhaled_ml if inwards else size_ml - exhaled_ml
    cells[behind] += (
        (entering - cells[behind]) * abs(moved_ml) / (size_ml - ahead_ml + abs(moved_ml))
    )
    cells[_EXHALED_ML] = min(max(exhaled_ml - moved_ml, 0.0), size_ml)
    share = min(ahead_ml / abs(moved_ml), 1.0)
    return float(share * cells[ahead] + (1.0 - share) * cells[behind])


@lean_kernel
def push_through_dead_space(
    connector: Floats, layers: Floats, dead_space_ml: float, moved_ml: float, entering: float
) -> float:
    """Like `push_through`, for a connector and then an airway. The CO2 sensor is at layer 0.

    In a pause, oxygen uptake and the heartbeat draw in a few mL. That gas comes from the connector
    and was just exhaled, so the capnogram keeps its plateau.
    """
    if dead_space_ml <= 0.0 or moved_ml == 0.0:
        return entering
    connector_ml = CONNECTOR_SHARE * dead_space_ml
    if moved_ml > 0.0:
        entering = _through_connector(connector, connector_ml, moved_ml, entering)
    leaving = push_through(layers, dead_space_ml - connector_ml, moved_ml, entering)
    if moved_ml < 0.0:
        leaving = _through_connector(connector, connector_ml, moved_ml, leaving)
    return leaving


def held_in_dead_space_ml(connector: Floats, layers: Floats, dead_space_ml: float) -> Floats:
    """The volume of each gas, given one row of `connector` and of `layers` for each."""
    connector_ml = CONNECTOR_SHARE * dead_space_ml
    exhaled_ml, exhaled, fresh = connector.T
    in_connector = exhaled_ml * exhaled + (connector_ml - exhaled_ml) * fresh
    return np.asarray(in_connector + (dead_space_ml - connector_ml) * layers.mean(axis=1))
