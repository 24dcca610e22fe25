"""Common salt on a road: when it is spread, and the water that it holds. The rule and the constants are NORTRIP's.

A brine's strength is 0 for pure water and 1 when saturated. Its humidity and its melting point fall in step with that.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import maximum_filter1d

from cosim.samples import Floats

SATURATED_HUMIDITY, SATURATED_MELTS_C = 0.75, -21.0
DRY_HUMIDITY = 0.9375  # salt that has dried takes up no water below this
_SATURATED_MOLE_SHARE, _POWER = 0.086, 1.3
DRY_STRENGTH = 1.17**_POWER
_WATER_MM_PER_SALT_G_M2 = 18.015 / 58.4 / 1000  # mole for mole
_DOSE_G_M2, _ROUND_H = 20.0, 12


def spread_g_m2(air_c: Floats, humidity_share: Floats, fallen_mm: Floats) -> Floats:
    """By hour: where a moderate frost is coming, and with it damp air, or rain or snow before or after.

    The two doses of a day are spread over its hours, so that the clock plays no part.
    """

    def ahead(happens: ArrayLike) -> Floats:
        return np.asarray(maximum_filter1d(happens, _ROUND_H + 1, axis=0, mode="wrap", origin=-_ROUND_H // 2))

    frost, damp = ahead((air_c > -8) & (air_c < -2)), ahead(humidity_share > 0.95)
    falls = maximum_filter1d(fallen_mm > 0.2, 2 * _ROUND_H + 1, axis=0, mode="wrap")
    return np.asarray(_DOSE_G_M2 / _ROUND_H * frost * np.maximum(damp, falls))


def strength(salt_g_m2: float, water_mm: float) -> float:
    """Above 1 where not all of the salt is dissolved."""
    moles = salt_g_m2 * _WATER_MM_PER_SALT_G_M2
    return float((moles / (moles + water_mm) / _SATURATED_MOLE_SHARE) ** _POWER) if moles else 0.0


def brine_mm(salt_g_m2: float, strength: float) -> float:
    """The water in a brine of that strength. None is stronger than 1, and one of 0 has no limit."""
    if strength <= 0:
        return np.inf
    if strength > 1:
        return 0.0
    return float(salt_g_m2 * _WATER_MM_PER_SALT_G_M2 * (strength ** (-1 / _POWER) / _SATURATED_MOLE_SHARE - 1))
