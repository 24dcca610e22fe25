"""What a building's tags or columns say about its height, as people write it."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

Tags = Mapping[str, str]

_M_PER_FOOT = 0.3048
_TALLEST_M, _MOST_STOREYS = 900, 170
_HEIGHTS = ("height", "height_m", "building_height", "building_height_m", "measuredheight", "est_height")
_HEIGHTS_IN_FEET = ("height_ft", "building_height_ft")
_STOREYS = ("building_levels", "levels", "num_floors", "floors", "storeys", "stories", "storeysaboveground")
_WITHOUT_WALLS = ("no", "false", "roof", "carport", "bridge")
_PASSABLE_M = 3.0
_NUMBER = r"\d+(?:\.\d*)?|\.\d+"
_AMOUNT = re.compile(
    rf"(?:~|ca?\.?|about|approx\.?)?\s*(?P<low>{_NUMBER})(?:\s*[-–]\s*(?P<high>{_NUMBER}))?\s*"
    rf"(?:(?P<metres>m\.?|met(?:er|re)s?)|(?P<feet>'|′|\u2019|ft\.?|feet|foot)\s*"
    rf"(?:(?P<inches>{_NUMBER})\s*(?:\"|″|''|in))?)?"
)


def as_tags(properties: Mapping[str, Any]) -> Tags:
    """``building:levels``, ``Building levels`` and ``building_levels`` are one key. Empty values are left out."""
    texts = {
        re.sub(r"\W+", "_", key.lower()).strip("_"): str(value).strip().lower() for key, value in properties.items()
    }
    return {key: text for key, text in texts.items() if text not in ("", "none", "nan", "null")}


def height_m(tags: Tags) -> float:
    """NaN where none is given, or none that a building can have."""
    found = [_amount(tags[key]) for key in _HEIGHTS if key in tags]
    found += [_amount(tags[key], _M_PER_FOOT) for key in _HEIGHTS_IN_FEET if key in tags]
    return next((metres for metres in found if 0 < metres <= _TALLEST_M), math.nan)


def storeys(tags: Tags) -> float:
    found = (_amount(tags[key]) for key in _STOREYS if key in tags)
    return next((count for count in found if 0 < count <= _MOST_STOREYS), math.nan)


def mentions_height(tags: Tags) -> bool:
    return any(key in tags for key in (*_HEIGHTS, *_HEIGHTS_IN_FEET, *_STOREYS))


def has_walls(tags: Tags) -> bool:
    """Canopies have none at the street, nor has what lies below it or hangs above it."""
    below = tags.get("layer", "").startswith("-") and "building" in tags and not mentions_height(tags)
    return not (
        tags.get("building") in _WITHOUT_WALLS
        or below
        or tags.get("location") == "underground"
        or tags.get("is_underground") == "true"
        or _amount(tags.get("min_height", "0")) >= _PASSABLE_M
        or _amount(tags.get("building_min_level", "0")) >= 1
    )


def _amount(text: str, unit: float = 1.0) -> float:
    """Of a range its middle, and of a list such as "4;6" the greatest. A comma may be the decimal mark."""
    amounts = []
    for part in re.sub(r",(?=\d{1,2}(?!\d))", ".", text[:100]).split(";"):
        if not (found := _AMOUNT.fullmatch(part.strip())):
            return math.nan
        number = (float(found["low"]) + float(found["high"] or found["low"])) / 2 + float(found["inches"] or 0) / 12
        amounts.append(number * (_M_PER_FOOT if found["feet"] else 1.0 if found["metres"] else unit))
    return max(amounts)
