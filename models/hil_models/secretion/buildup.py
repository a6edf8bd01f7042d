"""The laminar resistances as secretions gather, vary and are sucked out."""

import math

from hil_models.effort.muscles import draw
from hil_models.kernel import Record, kernel
from hil_models.records import layout, numbers_of
from hil_models.secretion.parameters import Secretions

PROFILES = ("constant", "linear", "quadratic", "exponential")
_CONSTANT, _LINEAR, _QUADRATIC, _EXPONENTIAL = range(len(PROFILES))
# The paper only draws its exponential, as flat for most of the hour. This is 8 % at half time.
_STEEPNESS = 5.0
_LEAST_K1_MMHG_S_L = 0.1

SECRETIONS = layout(
    *numbers_of(Secretions),
    *("profile", "elapsed_s", "suctioned", "breath", "tube_shift", "trachea_shift"),
)


@kernel
def gather(secretions: Record, muscles: Record, dt_s: float) -> None:
    """Let time pass, and at each new effort draw two normal deviates (Box and Muller)."""
    if secretions.profile != _CONSTANT:
        secretions.elapsed_s += dt_s
    if muscles.breath.number != secretions.breath:
        secretions.breath = muscles.breath.number
        uniform, angle = 0.5 + 0.5 * draw(muscles, 8.0), draw(muscles, 9.0)
        radius = secretions.k1_sd_mmhg_s_l * math.sqrt(-2.0 * math.log(uniform))
        secretions.tube_shift = radius * math.cos(math.pi * angle)
        secretions.trachea_shift = radius * math.sin(math.pi * angle)


@kernel
def present_k1(secretions: Record, set_k1: float, shift: float) -> float:
    """One K1 now, in mmHg/(L/s)."""
    start = min(set_k1, secretions.k1_clear_mmhg_s_l) if secretions.suctioned else set_k1
    share = min(secretions.elapsed_s / secretions.buildup_s, 1.0)
    if secretions.profile == _CONSTANT:
        share = 0.0
    elif secretions.profile == _QUADRATIC:
        share *= share
    elif secretions.profile == _EXPONENTIAL:
        share = math.expm1(_STEEPNESS * share) / math.expm1(_STEEPNESS)
    gathered = share * max(secretions.k1_full_mmhg_s_l - start, 0.0)
    return float(max(start + gathered + shift, _LEAST_K1_MMHG_S_L))
