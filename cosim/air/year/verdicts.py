"""The means, percentiles and counts of the law, from hourly series."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cosim.air.limits import HOURS, LIMITS
from cosim.samples import Floats

# How often a year may be above a limit. WHO's daily values are 99th percentiles, which is three days.
_ALLOWED = {
    ("EU", "PM10", "day"): 35,
    ("EU", "NO2", "hour"): 18,
    ("EU 2030", "NO2", "hour"): 3,
    **{("EU 2030", pollutant, "day"): 18 for pollutant in ("PM10", "PM2.5", "NO2", "CO")},
    **{("WHO 2021", pollutant, "day"): 3 for pollutant in ("PM10", "PM2.5", "NO2", "CO")},
}
_LEAST_COVER = 0.75  # of a mean's hours
_TRUST, _TRUST_IN_PEAKS = 2.0, 5.0  # factors on traffic's part, either way: for a year's mean, and for shorter ones


@dataclass(frozen=True)
class Rule:
    pollutant: str
    period: str
    standard: str
    limit_ug_m3: float
    allowed: int

    @property
    def value_column(self) -> str:
        if self.period == "year":
            return f"{self.pollutant}_ug_m3"
        percentile = 100 * (1 - self.allowed / (8760 if self.period == "hour" else 365))
        rank = f"p{percentile:.{2 if self.period == 'hour' else 1}f}" if self.allowed else "highest"
        return f"{self.pollutant}_{self.period.replace(' ', '_')}_{rank}_ug_m3"

    @property
    def count_column(self) -> str | None:
        unit = {"hour": "hours", "day": "days", "8 hours": "days_with_8_hours"}.get(self.period)
        return unit and f"{self.pollutant}_{unit}_above_{self.limit_ug_m3:g}"


RULES = tuple(
    Rule(limit.pollutant, limit.period, standard, value, _ALLOWED.get((standard, limit.pollutant, limit.period), 0))
    for limit in LIMITS
    if HOURS[limit.period] >= 1
    for standard, value in limit.ug_m3.items()
)


def statistics(series: Mapping[str, Floats]) -> dict[str, Floats]:
    """Each rule's columns, from series by hour and point. The year begins at midnight, and an unknown hour is NaN.

    Where periods are unknown, a count is scaled up to the whole year and a rank down, as the law's percentiles are.
    """
    columns: dict[str, Floats] = {}
    for (pollutant, period), rules in _by_series(series):
        means = _means(series[pollutant], period)
        known = means[~np.isnan(means[:, 0])]
        cover = len(known) / len(means)
        ranks = [len(known) - 1 - int(rule.allowed * cover) for rule in rules]
        ranked = np.partition(np.ascontiguousarray(known.T), ranks, axis=1).T if len(known) else None
        for rule, rank in zip(rules, ranks, strict=True):
            columns[rule.value_column] = np.full(means.shape[1], np.nan) if ranked is None else ranked[rank]
            if rule.count_column:
                columns[rule.count_column] = np.round((known > rule.limit_ug_m3).sum(axis=0) / (cover or np.nan))
    return columns


def _by_series(series: Collection[str]) -> Iterator[tuple[tuple[str, str], list[Rule]]]:
    for key in dict.fromkeys((rule.pollutant, rule.period) for rule in RULES if rule.pollutant in series):
        yield key, [rule for rule in RULES if (rule.pollutant, rule.period) == key]


def _means(hourly: Floats, period: str) -> Floats:
    """Of calendar days or the year; for eight hours, each day's highest running mean, by the hour in which it ends."""
    if period == "hour":
        return hourly
    known = ~np.isnan(hourly[:, 0])
    filled = np.where(known[:, None], hourly, 0)
    if period == "year":
        return np.asarray(filled.sum(axis=0, keepdims=True, dtype=float) / (known.sum() or np.nan))
    if period == "day":
        count = known.reshape(-1, 24).sum(axis=1, keepdims=True)
        return np.asarray(
            filled.reshape(len(count), 24, -1).sum(axis=1) / np.where(count >= 24 * _LEAST_COVER, count, np.nan)
        )
    sums, count = filled, known.astype(np.float32)
    for hours in (1, 2, 4):
        sums, count = sums + np.roll(sums, hours, axis=0), count + np.roll(count, hours)
    running = sums / np.where(count >= 8 * _LEAST_COVER, count, np.float32(np.nan))[:, None]
    return np.asarray(np.fmax.reduce(running.reshape(len(running) // 24, 24, -1), axis=1))


def verdicts(table: pd.DataFrame, background: Mapping[str, Floats]) -> pd.DataFrame:
    """A row for each rule and row of ``table``, whose index it keeps. ``background`` has its own statistics.

    Without a background, a value can be above its limit, but never below.
    """
    parts = []
    for rule in RULES:
        value = table[rule.value_column]
        base = float(background[rule.value_column][0]) if rule.value_column in background else 0.0
        trust = _TRUST if rule.period == "year" else _TRUST_IN_PEAKS
        low, high = (base + (value - base).clip(lower=0) * factor for factor in (1 / trust, trust))
        judged = value.notna() & (rule.value_column in background)
        verdict = np.select([value > rule.limit_ug_m3, judged], ["above", "below"], "not judged")
        found = {
            "value_ug_m3": value,
            "exceedances": table[rule.count_column] if rule.count_column else np.nan,
            "low_ug_m3": np.minimum(low, value),
            "high_ug_m3": high,
            "verdict": verdict,
            "certain": (low > rule.limit_ug_m3) | (judged & (high <= rule.limit_ug_m3)),
        }
        parts.append(pd.DataFrame(vars(rule) | found, index=table.index))
    return pd.concat(parts).sort_index(kind="stable")
