"""Sums of many quantities by place and interval, holding only the intervals that are still open."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.sparse import csc_array

from cosim.samples import Floats, Ints


def sum_by_key(
    keys: Ints, amounts: Floats, rows: Ints | None = None, shares: Floats | None = None
) -> tuple[Ints, Floats]:
    """Sum the rows of ``amounts`` by key. With ``rows`` and ``shares``, key i takes shares[i] of row rows[i]."""
    codes, distinct = pd.factorize(keys)
    shape = (len(distinct), len(amounts))
    if rows is None:
        gather = csc_array((np.ones(len(keys)), codes, np.arange(len(keys) + 1)), shape=shape)
    else:
        gather = csc_array((shares, (codes, rows)), shape=shape)
    return distinct, gather @ amounts


class IntervalSums:
    """Intervals are aligned to the clock: number k covers [k, k + 1) × ``interval_s``."""

    def __init__(self, interval_s: float) -> None:
        self.interval_s = interval_s
        self._open: dict[int, tuple[Ints, Floats]] = {}

    def interval_of(self, time_s: Floats) -> Ints:
        # SUMO counts whole milliseconds; half of one keeps 0.1 × 3 on the right side of a border.
        return np.floor((time_s + 0.0005) / self.interval_s).astype(np.int64)

    def add(
        self, time_s: Floats, keys: Ints, amounts: Floats, rows: Ints | None = None, shares: Floats | None = None
    ) -> None:
        """``time_s`` belongs to the rows of ``amounts``; the other arguments are those of `sum_by_key`."""
        if not len(keys):
            return
        interval = self.interval_of(time_s)
        codes, places = pd.factorize(keys)
        joined = (interval if rows is None else interval[rows]) * len(places) + codes
        distinct, sums = sum_by_key(joined, amounts, rows, shares)
        intervals, place = np.divmod(distinct, len(places))
        for number in np.unique(intervals).tolist():
            new = places[place[intervals == number]], sums[intervals == number]
            if old := self._open.get(number):
                new = sum_by_key(np.concatenate([old[0], new[0]]), np.concatenate([old[1], new[1]]))
            self._open[number] = new

    def close(self, before_s: float | None = None) -> Iterator[tuple[float, Ints, Floats]]:
        """Hand over each interval that has ended by ``before_s``, or all: its begin, sorted keys and sums."""
        for number in sorted(self._open):
            if before_s is None or number < self.interval_of(np.array(before_s)):
                keys, sums = self._open.pop(number)
                order = np.argsort(keys)
                yield number * self.interval_s, keys[order], sums[order]
