"""An oxygen balance for a model with no blood of its own: one lung, a shunt and two pools.

Uptake and cardiac output are in proportion to the CO2 production, so it suits any size of patient.
"""

from hil_models.capnogram import DRY_GAS_MMHG
from hil_models.compiling import inner
from hil_models.kernel import Record, kernel
from hil_models.parameters import Parameters, quantity
from hil_models.records import layout, numbers_of

AIR = 0.2095
_QUOTIENT = 0.8
_EXTRACTED = 0.045
"""mL of oxygen that the tissues take from each mL of blood."""
_STARVING = 0.02
_ARTERIAL_S, _VENOUS_S = 6.0, 46.0
_BOUND_ML_G, _DISSOLVED = 1.34, 3.1e-5
_STILL_S = 1.0
_STILL_SHARE = 1 / 3000
"""Of the lung's volume, each second: a quarter of the oxygen uptake."""
_RESIDUAL_SHARE = 0.4
"""Of the lung's volume. Shrinking further leaves a growing part of it airless."""


class Oxygen(Parameters):
    """What sets the SpO2 of a model that has no blood of its own."""

    shunt_share: float = quantity(0.03, "", 0.0, 0.7, "Shunt")
    hb_g_dl: float = quantity(14.5, "g/dL", 4.0, 22.0, "Haemoglobin")


OXYGEN = layout(
    *numbers_of(Oxygen),
    *("fio2", "waited_s", "o2_ml", "inert_ml", "stale_ml", "arterial", "venous", "pao2_mmhg"),
)
STILLNESS = layout("mean_ml_s", "still_s")


def oxygen_after_rebreathing(fio2: float, co2_mmhg: float) -> float:
    """The oxygen in inspired gas, apart from its CO2, if that CO2 was exhaled and not added.

    By the alveolar gas equation, exhaled gas has lost oxygen in proportion to the CO2 it gained.
    """
    co2 = min(max(co2_mmhg, 0.0) / DRY_GAS_MMHG, 0.5)
    return max(fio2 - co2 * (1.0 - fio2) / (_QUOTIENT * (1.0 - co2)), 0.0)


@inner
def is_shut(watch: Record, sealed: bool, flow_ml_s: float, lung_ml: float, dt_s: float) -> bool:
    """Whether no gas can enter: flow is imposed or the airway blocked, and there has been none."""
    watch.mean_ml_s += (flow_ml_s - watch.mean_ml_s) * dt_s / _STILL_S
    still = sealed and abs(watch.mean_ml_s) < _STILL_SHARE * lung_ml
    watch.still_s = watch.still_s + dt_s if still else 0.0
    return bool(watch.still_s > _STILL_S)


@inner
def aerated_share(filled: float) -> float:
    """The share of the blood that still meets gas, in a shut lung that has shrunk to `filled`."""
    return min(filled / _RESIDUAL_SHARE, 1.0)


@inner
def saturation(po2_mmhg: float) -> float:
    """Severinghaus (1979)."""
    bound = po2_mmhg * (po2_mmhg * po2_mmhg + 150.0)
    return bound / (bound + 23400.0)


@inner
def _content(hb_g_dl: float, po2_mmhg: float) -> float:
    return _BOUND_ML_G * hb_g_dl / 100.0 * saturation(po2_mmhg) + _DISSOLVED * po2_mmhg


@inner
def tension_mmhg(hb_g_dl: float, content: float) -> float:
    """The PO2 of blood with this content, by bisection."""
    po2_mmhg = step = 384.0
    for _ in range(14):
        step *= 0.5
        po2_mmhg += step if _content(hb_g_dl, po2_mmhg) < content else -step
    return po2_mmhg


def settle_oxygen(oxygen: Record, gas: Record, volume_ml: float) -> None:
    """The steady state that the alveolar gas equation gives for the present CO2."""
    fio2, shunt, pco2 = oxygen["fio2"], oxygen["shunt_share"], gas["alveolar_mmhg"]
    po2 = max(fio2 * DRY_GAS_MMHG - pco2 * (fio2 + (1.0 - fio2) / _QUOTIENT), 1.0)
    per_mmhg = max(gas["lung_volume_ml"] + volume_ml, 0.1 * gas["lung_volume_ml"]) / DRY_GAS_MMHG
    oxygen["o2_ml"], oxygen["inert_ml"] = po2 * per_mmhg, (DRY_GAS_MMHG - pco2 - po2) * per_mmhg
    oxygen["stale_ml"], oxygen["waited_s"] = gas["dead_space_ml"], 0.0
    arterial = _content(oxygen["hb_g_dl"], po2) - _EXTRACTED * shunt / (1.0 - shunt)
    oxygen["arterial"] = max(arterial, 0.0)
    oxygen["venous"] = max(arterial - _EXTRACTED, 0.0)
    oxygen["pao2_mmhg"] = tension_mmhg(oxygen["hb_g_dl"], arterial)


@kernel
def advance_oxygen(oxygen: Record, gas: Record, volume_ml: float, shut: bool, dt_s: float) -> None:
    """Bring the lung's gas to this volume, unless the airway is shut, and pass blood through it."""
    rest_mmhg = max(DRY_GAS_MMHG - gas.alveolar_mmhg, 1.0)
    rest_share, held_ml = rest_mmhg / DRY_GAS_MMHG, oxygen.o2_ml + oxygen.inert_ml
    share = oxygen.o2_ml / held_ml
    lung_ml = max(gas.lung_volume_ml + volume_ml, 0.1 * gas.lung_volume_ml)
    perfused = 1.0 - oxygen.shunt_share
    if shut:
        perfused *= aerated_share(held_ml / (lung_ml * rest_share))
    else:
        moved_ml = lung_ml * rest_share - held_ml
        # What was left in the dead space comes back first, and is the lung's own gas.
        fresh_ml = max(moved_ml - oxygen.stale_ml, 0.0)
        oxygen.stale_ml = min(max(oxygen.stale_ml - moved_ml, 0.0), gas.dead_space_ml * rest_share)
        gained_ml = (moved_ml - fresh_ml) * share + fresh_ml * oxygen.fio2
        oxygen.o2_ml += gained_ml
        oxygen.inert_ml += moved_ml - gained_ml
    pumped_ml = max(gas.production_ml_min, 1e-3) / _QUOTIENT / _EXTRACTED / 60.0 * dt_s
    room = _content(oxygen.hb_g_dl, share * rest_mmhg) - oxygen.venous
    taken_ml = min(pumped_ml * perfused * room, 0.5 * oxygen.o2_ml)
    oxygen.o2_ml, oxygen.inert_ml = oxygen.o2_ml - taken_ml, max(oxygen.inert_ml, 1e-6)
    oxygen.arterial += (oxygen.venous + taken_ml / pumped_ml - oxygen.arterial) * dt_s / _ARTERIAL_S
    used = _EXTRACTED * min(oxygen.venous / _STARVING, 1.0)
    oxygen.venous += (oxygen.arterial - used - oxygen.venous) * dt_s / _VENOUS_S
