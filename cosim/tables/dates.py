"""Clock times and dates, in their common spellings."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.samples import Floats

Refuse = Callable[[Any, str], InputError]
_CLOCK = r"(?:(\d+):)?(\d+):(\d\d):(\d\d(?:[.,]\d+)?)"  # SUMO writes days:hours:minutes:seconds
_NUMERIC_DATE = r"^(\d\d?)([./-])(\d\d?)\2(\d{4}|\d\d)\b"


def parse_times(text: pd.Series[str], day_first: bool | None, date_matters: bool, refuse: Refuse) -> Floats:
    """Seconds since midnight for clock times, and since 1970 for dates."""
    if text.str.fullmatch(_CLOCK).all():
        parts = text.str.replace(",", ".").str.extract(_CLOCK).astype(float).fillna(0).to_numpy()
        return np.asarray(parts @ [86_400, 3600, 60, 1])
    if (short := text.str.fullmatch(r"\d+:\d\d([.,]\d+)?")).any():
        raise refuse(short, "That may be hours and minutes, or minutes and seconds. Write h:mm:ss.")
    text = text.str.replace(r"(:\d\d),(\d)", r"\1.\2", regex=True)
    numeric = text.str.extract(_NUMERIC_DATE)
    if numeric[0].notna().any():
        first, second = numeric[0].astype(float), numeric[2].astype(float)
        if day_first is None:
            day_first = bool((first > 12).any() or (numeric[1] == ".").any())
            # Within one day the order changes no interval, but it does change the weekday.
            order_matters = len(numeric.drop_duplicates()) > 1 or (date_matters and (first != second).any())
            if not day_first and not (second > 12).any() and order_matters:
                raise refuse(first.notna(), "Is the day or the month first? Give --day-first or --month-first.")
        if (swapped := (second if day_first else first) > 12).any():
            raise refuse(swapped, f"The {'day' if day_first else 'month'} cannot be first in that date.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas warns of guessing, which the checks above have settled
        times = pd.to_datetime(text, utc=True, errors="coerce", format="ISO8601")
        if times.isna().any():
            times = pd.to_datetime(text, utc=True, errors="coerce", format="mixed", dayfirst=bool(day_first))
    if (wrong := ~times.dt.year.between(1900, 2200)).any():
        raise refuse(wrong, "That is no time. Write seconds, h:mm:ss or 2024-05-31 08:00:00.")
    return np.asarray((times - pd.Timestamp(0, tz="UTC")).dt.total_seconds(), dtype=np.float64)
