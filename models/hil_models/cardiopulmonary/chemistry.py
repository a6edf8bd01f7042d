"""Eqs. 16 to 25: what blood holds at given partial pressures. Contents are mL per mL of blood."""

import math

from hil_models.kernel import Record, kernel

_LN10 = math.log(10.0)
_HUFNER_ML_G = 1.34
_HB_MMOL_L_PER_G_DL = 0.6206
O2_SOLUBILITY = 3.1e-5
N2_SOLUBILITY = 1.7e-5
HELIUM_SOLUBILITY = 1.2e-5
_CARBONIC_MMOL_L_MMHG = 0.225 / 7.5006168


@kernel
def acidity(blood: Record, pco2: float, ph: float) -> float:
    """Eqs. 24 and 25, with the buffer term subtracted. Newton's method from a nearby pH."""
    hb = blood.hb_g_dl * _HB_MMOL_L_PER_G_DL
    buffer = 2.3 * hb + 7.7
    standard = 24.4 + blood.base_excess / (1.0 - 0.023 * hb)
    acid = _CARBONIC_MMOL_L_MMHG * max(pco2, 1.0)
    for _ in range(30):
        bicarbonate = acid * math.exp(_LN10 * (ph - 6.1))
        change = (standard - buffer * (ph - 7.4) - bicarbonate) / (_LN10 * bicarbonate + buffer)
        ph += change
        if abs(change) < 1e-3:
            break
    return ph


@kernel
def saturation(blood: Record, po2: float, ph: float) -> tuple[float, float]:
    """Eqs. 17 and 18, and the slope with PO2."""
    warmth = blood.temperature_c - 37.0
    shift = math.exp(_LN10 * (0.48 * (ph - 7.4) - 0.024 * warmth - 0.0013 * blood.base_excess))
    virtual = po2 * shift
    bound = virtual * (virtual * virtual + 150.0)
    share = 1.0 / (bound + 23400.0)
    return bound * share, 23400.0 * share * share * (3.0 * virtual * virtual + 150.0) * shift


@kernel
def co2_content(blood: Record, pco2: float, ph: float, saturated: float) -> float:
    """Eqs. 19 to 22, corrected. Eq. 19 has a pole at pH 8.142, so pH counts up to 7.8 only."""
    ph, chill = min(ph, 7.8), 37.0 - blood.temperature_c
    solubility = 0.0307 + 0.00057 * chill + 0.00002 * chill * chill
    pk = 6.086 + 0.042 * (7.4 - ph) + (chill + 1.0) * (0.00472 + 0.00139 * (7.4 - ph))
    plasma = 2.226 * solubility * pco2 * (1.0 + math.exp(_LN10 * (ph - pk)))
    cells = 0.0289 * blood.hb_g_dl / ((3.352 - 0.456 * saturated) * (8.142 - ph))
    return float(plasma * (1.0 - cells) / 100.0)


@kernel
def contents(
    blood: Record, po2: float, pco2: float, ph: float
) -> tuple[float, float, float, float]:
    """O2 content (Eq. 16) and its slope, CO2 content, and the pH, from a nearby pH."""
    ph = acidity(blood, pco2, ph)
    saturated, slope = saturation(blood, po2, ph)
    capacity = _HUFNER_ML_G * blood.hb_g_dl / 100.0
    o2 = capacity * saturated + O2_SOLUBILITY * po2
    return o2, capacity * slope + O2_SOLUBILITY, co2_content(blood, pco2, ph, saturated), ph


@kernel
def tensions(
    blood: Record, o2: float, co2: float, po2: float, pco2: float, ph: float
) -> tuple[float, float, float]:
    """The PO2, PCO2 and pH of blood with these contents, from nearby values."""
    for _ in range(100):
        has_o2, o2_slope, has_co2, ph = contents(blood, po2, pco2, ph)
        to_po2 = (o2 - has_o2) / o2_slope
        to_pco2 = (co2 - has_co2) * pco2 / (0.5 * has_co2)  # Content goes roughly as the root.
        po2 += min(max(to_po2, -0.25 * po2), 0.25 * po2 + 1.0)
        pco2 = max(pco2 + min(max(to_pco2, -0.25 * pco2), 0.25 * pco2), 0.01)
        if abs(to_po2) < 0.005 and abs(to_pco2) < 0.005:
            break
    return po2, pco2, ph
