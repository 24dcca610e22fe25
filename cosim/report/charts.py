"""Time series, and the ODE over the simulation."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cosim.report.figures import BLUE, GREY, RED, Picture, clock_axis, panels, picture
from cosim.report.maps import Streets, draw_zones
from cosim.runs.folder import Run


def _per_hour(table: pd.DataFrame, minutes: pd.DataFrame) -> pd.DataFrame:
    """The table's totals per hour, at the middle of each of the run's minutes; zero where it has no row."""
    sums = table.groupby("begin_s").sum(numeric_only=True).reindex(minutes["begin_s"], fill_value=0)
    hours = (minutes["end_s"] - minutes["begin_s"]).to_numpy() / 3600
    return sums.div(hours, axis=0).set_axis((minutes["begin_s"] + minutes["end_s"]) / 2)


def _minutes(run: Run) -> pd.DataFrame:
    return run.macro[["begin_s", "end_s"]].drop_duplicates()


def _finish(run: Run, axes: Axes, title: str, unit: str) -> None:
    axes.set(title=title, ylabel=unit)
    clock_axis(axes, run.manifest["begin_s"], run.manifest["end_s"])
    legend_rows = (len(axes.lines) + 1) // 2
    axes.set_ylim(top=axes.get_ylim()[1] * (1.03 + 0.09 * legend_rows))
    axes.legend(loc="upper center", ncols=2, borderaxespad=0, columnspacing=1, handlelength=1.4)


def time_series(run: Run) -> Picture:
    minutes = _minutes(run)
    rates = _per_hour(run.timeseries, minutes)
    marker = "." if len(minutes) < 10 else None
    figure, (co2, kinds, wear) = panels(1, 3, 3.3)
    for model, amounts in run.summary["exhaust_g"].items():
        if "CO2" in amounts:
            co2.plot(rates[run._column(model, "CO2")] / 1000, label=model, marker=marker)
    pollutant = "NOx" if "NOx_g" in rates else "CO2"
    for kind, rows in run.timeseries.groupby("category"):
        kinds.plot(_per_hour(rows, minutes)[f"{pollutant}_g"] / 1000, label=str(kind).replace("_", "-"), marker=marker)
    for source in run.summary["wear_g"]:
        wear.plot(rates[f"{source}_PM10_g"], label=source, marker=marker)
    _finish(run, co2, "CO2 by model", "kg/h")
    _finish(run, kinds, f"{pollutant} by kind of vehicle", "kg/h")
    _finish(run, wear, "Wear PM10 by source", "g/h")
    return picture(figure, "Emission rates of the whole network, minute by minute.")


def ode_over_simulation(run: Run, label: str) -> Picture:
    minutes = _minutes(run)
    marker = "." if len(minutes) < 10 else None
    figure, (vehicles, speed, co2) = panels(1, 3, 3.3)
    for table, name, colour, width in ((run.timeseries, "simulation", GREY, 1.2), (run.macro, label, RED, 1.8)):
        rates = _per_hour(table, minutes)
        en_route = rates["en_route_s"] / 3600
        style: dict[str, Any] = {"label": name, "color": colour, "linewidth": width, "marker": marker}
        vehicles.plot(en_route, **style)
        speed.plot((rates["distance_m"] / 1000 / en_route).where(en_route > 0.01 * en_route.max()), **style)
        co2.plot(rates["CO2_g"] / 1000, **style)
    _finish(run, vehicles, "Vehicles en route", "vehicles")
    _finish(run, speed, "Mean speed", "km/h")
    _finish(run, co2, "CO2", "kg/h")
    return picture(figure, "The ODE over the simulation. Speed is left out where the network is all but empty.")


def ode_by_zone(run: Run, streets: Streets, label: str) -> Picture:
    figure, (zones, bars) = panels(1, 2, 4.4)
    draw_zones(zones, streets)
    modelled_kg = run.macro.groupby("zone")["CO2_g"].sum() / 1000
    simulated_kg = run.zones.groupby("zone")["CO2_g"].sum().reindex(modelled_kg.index, fill_value=0) / 1000
    rows = np.arange(len(modelled_kg))
    bars.barh(rows - 0.2, simulated_kg, 0.4, color=BLUE, label="simulation")
    bars.barh(rows + 0.2, modelled_kg, 0.4, color=RED, label=label)
    bars.set_yticks(rows, modelled_kg.index)
    bars.invert_yaxis()
    bars.set(title="CO2 by zone", xlabel="kg")
    bars.legend()
    return picture(figure, "The zones that are the ODE's patches, and the CO2 emitted in each.")
