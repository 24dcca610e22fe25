"""Which run stands for each hour of the year, and how many times over."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cosim.air.timeline import DAY_S
from cosim.air.year.profile import Profile, kinds_of_day, runs_kind_of_day
from cosim.errors import InputError
from cosim.samples import Floats
from cosim.store.network import network_of
from cosim.store.run import Run, covered_s

_LAST_TRIPS = 0.05


@dataclass(frozen=True)
class Period:
    run: Run
    begin_s: float  # of its traffic, from midnight
    end_s: float
    factor: Floats  # by hour of the year, on the run's mean rates; 0 where another run stands for it

    def rates(self, table: pd.DataFrame, columns: Sequence[str]) -> Floats:
        return np.asarray(table[list(columns)].to_numpy(dtype=float) / (self.end_s - self.begin_s))

    def edge_rates(self, columns: Sequence[str]) -> Floats:
        """Per second, by row of the network and by column."""
        totals = self.run.edges.groupby("edge_id")[list(dict.fromkeys(columns))].sum()
        return self.rates(totals.reindex(self.run.network["edge_id"], fill_value=0), columns)


def periods_of(
    runs: Sequence[Run],
    profile: Profile,
    clock: pd.Series[pd.Timestamp],
    date: pd.Timestamp | None,
    start_hour: float | None,
    end_hour: float | None = None,
) -> list[Period]:
    """A run stands for its own hours of its kind of day, and for the others whose traffic is nearest to its own."""
    for run in runs:
        if not run.summary["distance_km"]:
            raise InputError(f"No vehicle drove in {run.path}, so there is nothing to disperse.")
        if run is not runs[0] and network_of(run).fingerprint() != network_of(runs[0]).fingerprint():
            raise InputError(f"{run.path} has another network than {runs[0].path}. One year cannot hold both.")
    shift_s = 0.0 if start_hour is None else 3600 * start_hour - runs[0].manifest["begin_s"]
    windows_s, day = (
        [(begin_s + shift_s, end_s + shift_s) for begin_s, end_s in map(covered_s, runs)],
        profile.day(date),
    )
    if end_hour is not None:
        windows_s[0] = _until(end_hour, runs[0], windows_s[0][0], shift_s)
    covered = np.array([_hours_covered(*window_s) for window_s in windows_s])
    level = covered @ day / covered.sum(axis=1)
    if not level.all():
        raise InputError(
            f"The profile has no traffic in the hours of {runs[level.argmin()].path}, so it cannot be scaled to that "
            "run."
        )
    factor, hour = profile.at(clock), clock.dt.hour.to_numpy()
    apart = np.abs((np.arange(24)[:, None] - np.arange(24) + 12) % 24 - 12)
    hours_away = np.array([apart[:, row > 0].min(axis=1) for row in covered])
    unlike = np.abs(np.log((factor + 1e-9) / level[:, None])) + 1e-4 * hours_away[:, hour]
    same_day = kinds_of_day(clock) == runs_kind_of_day(date)
    own = same_day & (covered[:, hour] >= np.minimum(0.5, covered.max(axis=1, keepdims=True)))
    chosen = np.where(own, -covered[:, hour], unlike).argmin(axis=0)
    return [Period(run, *windows_s[row], (chosen == row) * factor / level[row]) for row, run in enumerate(runs)]


def _until(end_hour: float, run: Run, begin_s: float, shift_s: float) -> tuple[float, float]:
    end_s = begin_s + ((3600 * end_hour - begin_s) % DAY_S or DAY_S)
    least_s, most_s = run.vehicles["depart_s"].median() + shift_s, run.manifest["end_s"] + shift_s
    if not least_s <= end_s <= most_s:
        raise InputError(
            f"end_hour is {end_hour:g}, but half of the trips of {run.path} set off after hour {least_s / 3600:.2f}, "
            f"and it ends at {most_s / 3600:.2f}. Give the hour at which its demand ends, and check start_hour."
        )
    return begin_s, end_s


def straggling_s(run: Run) -> float:
    """How much longer the last departures take than they would at the others' pace, as when a jam holds them back."""
    first_s, most_s, last_s = run.vehicles["depart_s"].quantile([0, 1 - _LAST_TRIPS, 1])
    return float(last_s - first_s - (most_s - first_s) / (1 - _LAST_TRIPS))


def _hours_covered(begin_s: float, end_s: float) -> Floats:
    """By hour of the day. Simulation time counts from midnight."""
    hours = np.arange(begin_s // 3600, end_s // 3600 + 2)
    return np.asarray(
        np.bincount((hours[:-1] % 24).astype(np.intp), np.diff(np.clip(hours, begin_s / 3600, end_s / 3600)), 24), float
    )
