"""Gas moving along a tube without mixing, as a stack of equal layers."""

import math

from hil_models.kernel import Floats, kernel


@kernel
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
    for _ in range(passes):
        upstream = entering
        for step in range(count):
            index = step if moved_ml > 0.0 else count - 1 - step
            held = layers[index]
            layers[index] = held + share * (upstream - held)
            upstream = held
        leaving += upstream
    return leaving / passes
