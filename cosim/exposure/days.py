"""A person's day, minute by minute: what share of the background they breathe, and what traffic adds."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from cosim.exposure.settings import ExposureSettings
from cosim.samples import Bools, Floats, Ints

MINUTES = 1440
INDOORS, OUTDOORS, IN_VEHICLE = range(3)
AWAY = -1  # the cell of anywhere off the map, which has only the background


@dataclass(frozen=True)
class Tracks:
    """Where people are on their way out, ordered by person and then by time."""

    person: Ints
    time_s: Floats
    step_s: Floats
    cell: Ints
    mode: Ints

    def take(self, rows: Bools | Ints) -> Tracks:
        return Tracks(*(getattr(self, column.name)[rows] for column in fields(self)))


@dataclass(frozen=True)
class Air:
    """What traffic adds. The last row and the last column are zeros, for times and places without any."""

    ug_m3: NDArray[np.float32]  # by interval and cell
    interval_of_minute: Ints

    def at(self, minute: Ints, cell: Ints) -> Floats:
        return self.ug_m3[self.interval_of_minute[minute], cell].astype(float)


@dataclass(frozen=True)
class Day:
    """By minute and person.

    A level is share × background + added; the dose likewise, in m³ and µg for the day's minute.
    """

    share: Floats
    added_ug_m3: Floats
    breathed_m3: Floats
    added_ug: Floats
    indoors: Bools


def daily_air(ug_m3: NDArray[np.float32], borders_s: Floats, return_after_min: int) -> Air:
    """The run's intervals hold at their time of day, and again for the way home. Other hours have no traffic."""
    interval_of_minute = np.full(MINUTES, -1)
    minutes = np.arange(borders_s[0] // 60, np.ceil(borders_s[-1] / 60), dtype=np.intp)[:MINUTES]
    interval = np.clip(np.searchsorted(borders_s, 60 * minutes + 30, side="right") - 1, 0, len(ug_m3) - 1)
    for shift in (return_after_min, 0):
        interval_of_minute[(minutes + shift) % MINUTES] = interval
    return Air(np.pad(ug_m3, ((0, 1), (0, 1))), interval_of_minute)


def days_of(tracks: Tracks, indoor_ratios: Floats, air: Air, settings: ExposureSettings) -> tuple[Day, Day]:
    """A day with the trip and its return, and a day at home.

    People are numbered from 0; the ratios are home's and work's.
    """
    count = len(indoor_ratios)
    first, last = np.flatnonzero(np.diff(tracks.person, prepend=-1)), np.flatnonzero(np.diff(tracks.person, append=-1))
    home, work = tracks.cell[first], tracks.cell[last]
    leaves_s, arrives_s = tracks.time_s[first], tracks.time_s[last] + tracks.step_s[last]
    back_s = leaves_s + 60 * settings.return_after_min
    returns = (home != work) & (arrives_s < back_s)
    back = tracks.take(returns[tracks.person])  # the same way, in reverse
    back_time_s = (back_s + arrives_s)[back.person] - back.time_s - back.step_s
    person, step_s, cell, mode = (
        np.concatenate([getattr(tracks, c), getattr(back, c)]) for c in ("person", "step_s", "cell", "mode")
    )
    minute = ((np.concatenate([tracks.time_s, back_time_s]) + step_s / 2) // 60 % MINUTES).astype(np.intp)

    ratio = np.choose(mode, [indoor_ratios[person, 1], settings.outdoor_ratio, settings.vehicle_ratio])
    breath_m3 = np.where(mode == OUTDOORS, settings.walking_m3_h, settings.resting_m3_h) / 60
    added = ratio * air.at(minute, cell)

    def by_minute(values: Floats | Bools | float) -> Floats:
        return np.asarray(np.bincount(minute * count + person, values * step_s / 60, MINUTES * count), float).reshape(
            MINUTES, count
        )

    under_way = by_minute(1.0)
    squeeze, rest = 1 / np.maximum(under_way, 1), np.maximum(1 - under_way, 0)
    minutes = np.arange(MINUTES)[:, None]
    at_work = returns & ((60 * minutes + 30 - (leaves_s + arrives_s) / 2) % (60 * MINUTES) < back_s - leaves_s)

    def staying(share: Floats, place: Ints) -> Day:
        share, added_ug_m3 = np.broadcast_arrays(share, share * air.at(minutes, place))
        resting_m3 = settings.resting_m3_h / 60
        return Day(share, added_ug_m3, resting_m3 * share, resting_m3 * added_ug_m3, np.ones(share.shape, bool))

    still = staying(rest * np.where(at_work, indoor_ratios[:, 1], indoor_ratios[:, 0]), np.where(at_work, work, home))
    travelling = Day(
        still.share + squeeze * by_minute(ratio),
        still.added_ug_m3 + squeeze * by_minute(added),
        still.breathed_m3 + squeeze * by_minute(ratio * breath_m3),
        still.added_ug + squeeze * by_minute(added * breath_m3),
        by_minute(mode != INDOORS) < 0.5,
    )
    return travelling, staying(indoor_ratios[:, 0], home)
