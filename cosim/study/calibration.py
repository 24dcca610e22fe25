"""A study's factors fitted to a monitor's series: chosen on its earlier part, scored on the rest."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.optimize import lsq_linear

from cosim.errors import InputError
from cosim.files import Section
from cosim.impacts.air_files import read_concentrations
from cosim.impacts.air_maps import columns_of, grid_of, interval_borders_s, points_for
from cosim.impacts.conditions import AirSettings, Conditions
from cosim.impacts.timeline import DAY_S, Timeline
from cosim.runs.folder import Run
from cosim.traffic.network import network_of

_FEWEST_ROWS = 3  # on each side of the split


class Calibration(Section):
    monitor: Path
    receptor: str
    pollutant: Literal["PM10", "PM2.5", "NOx", "NO2", "CO"] = "PM10"
    fit: tuple[Literal["traffic_factor", "offset_ug_m3"], ...] = ()
    held_out: float = Field(default=0.3, gt=0, lt=1)


def monitor_series(run: Run, settings: AirSettings, calibration: Calibration) -> pd.DataFrame:
    """The monitor's rows that fall in the run's time of day.

    The traffic repeats daily; weather and background do not.
    """
    table, levels = read_concentrations(calibration.monitor)
    if (observed := levels.get(name := calibration.pollutant)) is None:
        raise InputError(f"{calibration.monitor} has no column {name}.")
    monitor = Timeline.of(table, None, settings.day_first)
    conditions = Conditions(settings.model_copy(update={"date": monitor.date or settings.date}))
    points = points_for(run, network_of(run.network, run.manifest), grid_of(run), settings)
    if points is None or calibration.receptor not in set(points.table["name"]):
        raise InputError(f"air.receptors has no {calibration.receptor!r}. Add the monitor's place to it.")
    place, borders_s = points.table["name"].tolist().index(calibration.receptor), interval_borders_s(run)
    cones = run.receptors.query("name == @calibration.receptor") if settings.model == "cone" else None

    def modelled(interval: int, midnight_s: float) -> tuple[float, float]:
        begin_s, end_s = borders_s[interval : interval + 2]
        background = conditions.background_ug_m3(midnight_s + begin_s, midnight_s + end_s)
        if cones is not None:
            return cones.filter(regex=f"^{name}_[a-z]+_ug_m3").iloc[interval].sum(), background.get(name, 0.0)
        ug_m3 = points.during(begin_s, end_s, conditions.weather(midnight_s + begin_s, midnight_s + end_s))
        total = columns_of(settings.emission_factor * ug_m3, background)[f"{name}_ug_m3"][place]
        return total - background.get(name, 0.0), background.get(name, 0.0)

    rows = []
    for row, time_s in zip(monitor.rows, monitor.begin_s, strict=True):
        midnight_s = (time_s - borders_s[0]) // DAY_S * DAY_S
        shares = np.diff(np.clip(borders_s + midnight_s, time_s, time_s + monitor.step_s)) / monitor.step_s
        if shares.sum() > 0.999 and not np.isnan(observed[row]):
            parts = [
                shares[interval] * np.array(modelled(interval, midnight_s), dtype=float)
                for interval in np.flatnonzero(shares).tolist()
            ]
            rows.append((time_s, observed[row], *np.sum(parts, axis=0)))
    if min(calibration.held_out, 1 - calibration.held_out) * len(rows) < _FEWEST_ROWS - 0.5:
        raise InputError(
            f"Only {len(rows)} rows of {calibration.monitor} lie within the run's time of day, too few to fit "
            "and to score. Give a longer series, or simulate more of the day."
        )
    return pd.DataFrame(rows, columns=["time_s", "observed_ug_m3", "traffic_ug_m3", "background_ug_m3"])


def calibrate(series: Mapping[int, pd.DataFrame], calibration: Calibration) -> tuple[dict[str, Any], pd.DataFrame]:
    """``series`` holds each design point's mean over its replicates. Return the best one's figures and series."""
    candidates = {point: _fitted(table, calibration) for point, table in series.items()}
    best = min(
        candidates, key=lambda point: _score(candidates[point][1].query("not held_out"), "modelled_ug_m3")["mse"]
    )
    parameters, table = candidates[best]
    summary = {
        "point": best,
        "parameters": parameters,
        "fit": _score(table.query("not held_out"), "modelled_ug_m3"),
        "prediction": _score(table.query("held_out"), "modelled_ug_m3"),
        "background_alone": _score(table.query("held_out"), "background_ug_m3"),
    }
    return summary, table


def _fitted(table: pd.DataFrame, calibration: Calibration) -> tuple[dict[str, float], pd.DataFrame]:
    table = table.assign(held_out=np.arange(len(table)) >= round(len(table) * (1 - calibration.held_out)))
    terms = pd.DataFrame({"traffic_factor": table["traffic_ug_m3"], "offset_ug_m3": 1.0})
    parameters, free, early = (
        {"traffic_factor": 1.0, "offset_ug_m3": 0.0},
        sorted(set(calibration.fit)),
        ~table["held_out"],
    )
    if free:
        rest = (
            table["observed_ug_m3"]
            - table["background_ug_m3"]
            - terms["traffic_factor"] * ("traffic_factor" not in free)
        )
        lowest = [0 if name == "traffic_factor" else -np.inf for name in free]
        parameters |= dict(
            zip(free, lsq_linear(terms[free][early].to_numpy(), rest[early], (lowest, np.inf)).x.tolist(), strict=True)
        )
    return parameters, table.assign(
        modelled_ug_m3=table["background_ug_m3"] + terms.to_numpy() @ list(parameters.values())
    )


def _score(table: pd.DataFrame, column: str) -> dict[str, Any]:
    observed = table["observed_ug_m3"].to_numpy()
    mse = float(np.mean((table[column] - observed) ** 2))
    return {"rows": len(table), "mse": mse, "r_squared": 1 - mse / observed.var() if observed.var() else None}
