"""What the colours stand for. A scale never depends on the moment or the place that is shown."""

from __future__ import annotations

import math
from typing import Any

from cosim.air.limits import HOURS, LIMITS

DECADES = 3
_NAMES = {"EU": "the EU's limit", "EU 2030": "the EU's limit from 2030", "WHO 2021": "WHO's guideline of 2021"}


def of_amounts(highest_g: float, is_final: bool) -> dict[str, Any]:
    """Emissions span decades. While more may come, the top is a power of ten, so that it seldom has to move."""
    high = _rounded_up(highest_g, (1, 2, 5, 10) if is_final else (1, 10))
    return {"logarithmic": True, "low": high / 10**DECADES, "high": high}


def of_concentrations(pollutant: str, highest_ug_m3: float) -> dict[str, dict[str, Any]]:
    """By standard: from 0 to twice its value for the longest period. Without any, up to the run's highest."""
    scales = {}
    for limit in sorted((found for found in LIMITS if found.pollutant == pollutant), key=lambda x: HOURS[x.period]):
        for standard, ug_m3 in limit.ug_m3.items():
            told = {"ug_m3": ug_m3, "period": limit.period, "name": _NAMES[standard]}
            scales[standard] = {"logarithmic": False, "low": 0, "high": 2 * ug_m3, "limit": told}
    in_order = {standard: scales[standard] for standard in _NAMES if standard in scales}
    return in_order or {"None": {"logarithmic": False, "low": 0, "high": _rounded_up(highest_ug_m3, (1, 2, 4, 6, 10))}}


def _rounded_up(value: float, steps: tuple[int, ...]) -> float:
    if value <= 0:
        return 0.0
    decade = 10.0 ** math.floor(math.log10(value))
    return next((step * decade for step in steps if step * decade >= value), 10 * decade)
