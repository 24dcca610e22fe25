"""Days on end: time above a threshold, the inhaled dose, and TRAPSim's health score.

The score is that paper's own device and no clinical measure. It starts at 300, and falls by U(0, α)·(310 − H) in each
minute at or above the threshold. Below 100 a person is at risk, and recovers by 10 a minute indoors.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cosim.exposure.days import MINUTES, Day
from cosim.exposure.settings import ExposureSettings
from cosim.samples import Bools, Floats

FULL_HEALTH, AT_RISK_BELOW, RECOVERY_A_MINUTE = 300.0, 100.0, 10.0
_LOSS_FROM = 310.0


@dataclass(frozen=True)
class Lives:
    people: dict[str, Floats]
    at_risk: Floats  # how many, in each minute


def live(
    days: tuple[Day, Day],
    background_ug_m3: Floats,
    weekend: Bools,
    weekend_trips: Bools,
    settings: ExposureSettings,
    stream: tuple[int, ...],
) -> Lives:
    """``background_ug_m3`` is by minute from a midnight, and ``weekend`` by day.

    ``weekend_trips`` says, by day and person, who would go out on a weekend. Each day has its own random numbers.
    """
    travelling, at_home = days
    count = travelling.share.shape[1]
    health = np.full(count, FULL_HEALTH)
    lowest = health.copy()
    level_sum, above_min, dose_ug, traffic_ug, risk_min = np.zeros((5, count))
    at_risk = np.zeros(len(background_ug_m3))
    for number, start in enumerate(range(0, len(background_ug_m3), MINUTES)):
        random = np.random.default_rng([settings.seed, *stream, number])
        background = background_ug_m3[start : start + MINUTES]
        out = weekend_trips[number] | ~weekend[number]
        if weekend[number] and settings.awareness:
            out &= health >= AT_RISK_BELOW
        today = {
            name: (values if out.all() else np.where(out, values, getattr(at_home, name)))[: len(background)]
            for name, values in vars(travelling).items()
        }
        level = today["share"] * background[:, None] + today["added_ug_m3"]
        above = level >= settings.threshold_ug_m3
        level_sum += level.sum(axis=0)
        above_min += above.sum(axis=0)
        traffic_ug += today["added_ug"].sum(axis=0)
        dose_ug += background @ today["breathed_m3"]

        harmful = above.any(axis=1)
        loss = settings.health_loss * above * random.random(above.shape) if harmful.any() else above
        anyone_at_risk = bool(health.min() < AT_RISK_BELOW)
        for minute in range(len(background)):
            if harmful[minute] or anyone_at_risk:
                health += RECOVERY_A_MINUTE * ((health < AT_RISK_BELOW) & today["indoors"][minute])
                health = np.maximum(health - loss[minute] * (_LOSS_FROM - health), 0.0)
                np.minimum(lowest, health, out=lowest)
                risk_min += (risky := health < AT_RISK_BELOW)
                at_risk[start + minute] = np.count_nonzero(risky)
                anyone_at_risk = bool(at_risk[start + minute])
    people = {
        "mean_ug_m3": level_sum / len(background_ug_m3),
        "above_threshold_min": above_min,
        "dose_ug": dose_ug + traffic_ug,
        "traffic_dose_ug": traffic_ug,
        "lowest_health": lowest,
        "at_risk_min": risk_min,
    }
    return Lives(people, at_risk)
