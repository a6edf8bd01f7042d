"""Joins the CO2 and oxygen balances to the senses, for every model with no blood of its own."""

from typing import Any

from hil_models.capnogram import CAPNOGRAM, CarbonDioxide, advance_capnogram, settle_capnogram
from hil_models.kernel import Record, lean_kernel
from hil_models.oxygen import (
    OXYGEN,
    Oxygen,
    advance_oxygen,
    is_shut,
    saturation,
    settle_oxygen,
    tension_mmhg,
)
from hil_models.records import fill
from hil_models.senses import sample_blood, sample_is_due, settle_senses

GASES: dict[str, Any] = {"co2": CAPNOGRAM, "o2": OXYGEN}
"""What such a model adds to its layout."""
_OXYGEN_STEP_S = 0.0399


def configure_gases(body: Record, co2: CarbonDioxide, o2: Oxygen) -> None:
    """A reflex needs the body's CO2 stores, without which it would hunt."""
    fill(body["co2"], co2)
    fill(body["o2"], o2)
    body["co2"]["stores"] = co2.stores or body["senses"]["drive"]["enabled"]


def settle_gases(body: Record, volume_ml: float) -> None:
    """Start at the end of an expiration, in the steady state of the starting CO2."""
    now, oxygen = body["now"], body["o2"]
    now["co2_mmhg"] = settle_capnogram(body["co2"])
    oxygen["fio2"] = now["fio2_percent"] / 100.0
    settle_oxygen(oxygen, body["co2"], volume_ml)
    now["spo2_percent"] = 100.0 * saturation(oxygen["pao2_mmhg"])
    settle_senses(body["senses"], now["spo2_percent"], oxygen["pao2_mmhg"], now["co2_mmhg"])


@lean_kernel
def exchange(body: Record, volume_ml: float, moved_ml: float, sealed: bool, dt_s: float) -> None:
    """Move gas in or out, leaving the lung at `volume_ml`, and set the signals of the gases."""
    now, gas, oxygen = body.now, body.co2, body.o2
    now.co2_mmhg = advance_capnogram(gas, volume_ml, moved_ml, body.inspired_co2_mmhg, dt_s)
    shut = is_shut(body.stillness, sealed, moved_ml / dt_s, gas.lung_volume_ml, dt_s)
    oxygen.waited_s += dt_s
    if oxygen.waited_s >= _OXYGEN_STEP_S:
        oxygen.fio2 = now.fio2_percent / 100.0
        advance_oxygen(oxygen, gas, volume_ml, shut, oxygen.waited_s)
        oxygen.waited_s = 0.0
    if sample_is_due(body.senses, dt_s):
        pao2 = tension_mmhg(oxygen.hb_g_dl, oxygen.arterial)
        sample_blood(body.senses, body.muscles, 100.0 * saturation(pao2), pao2, gas.alveolar_mmhg)
        now.spo2_percent = body.senses.spo2_percent
