"""Which twelve months a file gives, what they lack, and what can be filled in."""

from __future__ import annotations

import calendar
from pathlib import Path

import numpy as np
import pandas as pd

from cosim.errors import InputError

LEAST_COMPLETE = 0.75


def hours_from(start: pd.Timestamp) -> pd.DatetimeIndex:
    end = start + pd.DateOffset(years=1) + pd.Timedelta(days=int((start.month, start.day) == (2, 29)))
    return pd.date_range(start, end, freq="h", inclusive="left")


def fullest_year(is_known: pd.Series[bool]) -> pd.DatetimeIndex:
    """The latest of the fullest calendar years, unless other twelve months are clearly fuller."""
    times = pd.DatetimeIndex(is_known.index)
    known = times[is_known.to_numpy()]

    def share(start: pd.Timestamp) -> float:
        hours = hours_from(start)
        return float(known.searchsorted(hours[-1], "right") - known.searchsorted(hours[0])) / len(hours)

    best = max((pd.Timestamp(year, 1, 1) for year in range(times[-1].year, times[0].year - 1, -1)), key=share)
    running = max([*pd.date_range(times[0], times[-1], freq="MS"), times[0]], key=share)
    return hours_from(running if share(running) > share(best) + 0.02 else best)


def label_of(hours: pd.DatetimeIndex) -> str:
    return f"{hours[0]:%Y}" if hours[0].year == hours[-1].year else f"{hours[0]:%Y-%m-%d} to {hours[-1]:%Y-%m-%d}"


def refuse_if_incomplete(path: Path, what: str, is_known: pd.Series[bool], cure: str) -> None:
    if is_known.mean() >= LEAST_COMPLETE:
        return
    hours = pd.DatetimeIndex(is_known.index)
    by_month = is_known.groupby(hours.month, sort=False).mean()
    months = ", ".join(
        f"{calendar.month_name[int(str(month))]} ({np.floor(100 * share):.0f} %)"
        for month, share in by_month[by_month < LEAST_COMPLETE].items()
    )
    raise InputError(
        f"{path} has {what} for {is_known.sum():,} of the {len(hours):,} hours of {label_of(hours)} "
        f"({np.floor(1000 * is_known.mean()) / 10:g} %), and a year needs {100 * LEAST_COMPLETE:g} %. "
        f"Hours are missing in these months, which have only the share given: {months}. {cure}"
    )


def in_short_gap(values: pd.Series[float], longest_h: int) -> pd.Series[bool]:
    """Between two known hours."""
    is_empty = values.isna()
    length_h = is_empty.groupby((~is_empty).cumsum()).transform("sum")
    return is_empty & (length_h <= longest_h) & values.ffill().notna() & values.bfill().notna()


def filled(values: pd.Series[float], longest_h: int) -> pd.Series[float]:
    return values.mask(in_short_gap(values, longest_h), values.interpolate())


def by_date_and_hour(rows: pd.DataFrame, hours: pd.DatetimeIndex) -> pd.DataFrame:
    """Twelve months' ``rows`` on the hours of another year. 28 February stands in for the 29th."""

    def keys(times: pd.DatetimeIndex) -> pd.Index[int]:
        return pd.Index(times.month * 10_000 + times.day * 100 + times.hour)

    own, wanted = keys(pd.DatetimeIndex(rows.index)), keys(hours)
    return rows.set_axis(own).reindex(np.where(wanted.isin(own), wanted, wanted - 100)).set_axis(hours)
