"""A year of air, against the limits."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from cosim.air.limits import LIMITS
from cosim.report.kit.figures import (
    BLUE,
    GREEN,
    ORANGE,
    PURPLE,
    RED,
    WIDTH_IN,
    Choice,
    Picture,
    map_picture,
    panels,
    picture,
)
from cosim.report.kit.labels import shortened
from cosim.report.kit.layout import Chapter, Parts
from cosim.report.kit.numbers import portion
from cosim.report.kit.street_map import StreetMap, receptor_size
from cosim.report.tables import annual_places as places
from cosim.report.tables.annual import limits_table
from cosim.report.tables.totals import exhaust_sentence
from cosim.store.results import stored_summary
from cosim.store.run import Run

MAPPED = ("NO2", "PM10")
_ANNUAL_LIMITS = {limit.pollutant: limit.ug_m3 for limit in LIMITS if limit.period == "year"}
_BANDS = (("Blues", 0.03, 0.35), ("YlOrBr", 0.08, 0.35), ("Oranges", 0.45, 0.75), ("RdPu", 0.7, 1.0))
_SHADES = 5  # between two limits
_SOURCE_COLOURS = ("#c9ced6", BLUE, ORANGE, RED, GREEN, PURPLE)
_SECTORS, _SPEEDS_M_S = 16, (0, 2, 4, 6, 8, np.inf)


def chapter(run: Run, streets: StreetMap) -> Chapter | None:
    if not (summary := stored_summary(run, "annual")):
        return None
    verdicts, hours = run.annual("verdicts"), summary["hours"]
    receptors = run.annual("receptors") if summary["receptors_ug_m3"] else None
    parts: Parts = [
        *places.verdict_sentences(verdicts),
        f"Modelled for {summary['conditions']}, from {hours['used']:,} of the year's {hours['all']:,} hours. Nothing "
        f"here was measured. {exhaust_sentence(summary)}"
        + " Read the caveats before you quote a verdict."
        * bool(summary["warnings"]),
    ]
    if (limits := limits_table(summary)).rows:
        parts.append(limits)
    if "grid" in summary:
        parts.append(_maps(run, streets, summary, receptors))
    if receptors is not None:
        worst = places.worst_receptors(receptors, verdicts)
        if len(worst) < len(receptors):
            parts.append(
                f"Of {len(receptors):,} receptors, these {len(worst)} are highest against the limits for 2030. "
                "The layers annual-receptors and annual-verdicts of cosim export have them all."
            )
        if len((judged := places.receptor_verdicts_table(worst, verdicts)).header) > 1:
            parts.append(judged)
        parts += [_sources(worst, verdicts), places.sources_table(worst, verdicts)]
    if "grid" in summary:
        parts += [places.worst_streets_table(run.annual("streets"), verdicts, pollutant) for pollutant in MAPPED]
    parts.append(_wind_rose(run.annual("weather")))
    return Chapter("Does a year of air keep the limits?", parts)


def _limit_colours(pollutant: str) -> ScalarMappable:
    """The hue changes at each limit, so a colour means the same in every report."""
    limits = sorted(_ANNUAL_LIMITS[pollutant].values())
    steps = [np.linspace(low, high, _SHADES + 1)[1:] for low, high in pairwise([0, *limits, 2 * limits[-1]])]
    colours = np.vstack([colormaps[name](np.linspace(light, dark, _SHADES)) for name, light, dark in _BANDS])
    return ScalarMappable(BoundaryNorm([0, *np.concatenate(steps)], len(colours)), ListedColormap(colours))


def _maps(run: Run, streets: StreetMap, summary: Mapping[str, Any], receptors: pd.DataFrame | None) -> Choice:
    cells, kerbs, grid = run.annual("map"), run.annual("streets"), summary["grid"]
    west, south = grid["column"], grid["row"]
    extent_km = np.array([west, west + grid["columns"], south, south + grid["rows"]]) * grid["cell_m"] / 1000
    caption = (
        f"Annual means in cells of {grid['cell_m']:g} m. Streets have the colour of their worse kerb, and receptors "
        "(circles) their own. The hue changes at each limit."
    )
    maps = {}
    for pollutant in places.SHOWN:
        figure, axes = streets.sheet()
        column, scale = f"{pollutant}_ug_m3", _limit_colours(pollutant)
        means = cells[column].to_numpy().reshape(grid["columns"], grid["rows"]).T
        axes.imshow(scale.to_rgba(means), origin="lower", extent=tuple(extent_km))
        draw_places(axes, streets, scale, kerbs.set_index("edge_id")[column], receptors, column)
        alone = ", traffic's part alone" * (pollutant not in summary["background_ug_m3"])
        axes.set_title(f"{pollutant}{alone}: annual mean, µg/m³")
        bar = figure.colorbar(scale, ax=axes, shrink=0.85, aspect=30, pad=0.02, extend="max")
        limits = _ANNUAL_LIMITS[pollutant]
        labels = ["0", *(f"{level:g} {name.removesuffix(' 2021')}" for name, level in limits.items())]
        bar.set_ticks([0, *limits.values()], labels=labels, fontsize=8)
        bar.minorticks_off()
        maps[pollutant] = map_picture(figure, caption)
    return Choice(maps, printed=MAPPED)


def draw_places(
    axes: Axes,
    streets: StreetMap,
    scale: ScalarMappable,
    by_edge: pd.Series[float],
    receptors: pd.DataFrame | None,
    column: str,
) -> None:
    """Streets and receptors in the colours of their values."""
    streets.draw(axes, "#00000030", 0.25)
    values = streets.edges["edge_id"].map(by_edge).to_numpy(dtype=float)
    rows = np.argsort(np.abs(values))[: np.isfinite(values).sum()]  # the largest are drawn last, on top
    lines_km, width = [streets.lines_km[row] for row in rows], 2.2 if len(rows) < 300 else 0.9
    for colours, extra in (("#00000060", 0.5), (scale.to_rgba(values[rows]), 0)):
        axes.add_collection(LineCollection(lines_km, colors=colours, linewidths=width + extra, zorder=3), autolim=False)
    if receptors is not None:
        x_km, y_km = receptors[["x_m", "y_m"]].to_numpy().T / 1000
        axes.scatter(x_km, y_km, receptor_size(receptors), scale.to_rgba(receptors[column].to_numpy()), zorder=4)
    streets.annotate(axes, receptors)


def _sources(receptors: pd.DataFrame, verdicts: pd.DataFrame) -> Picture:
    figure, charts = panels(1, len(places.SHOWN), 1.5 + 0.27 * len(receptors))
    means, rows, bars = places.annual_means(verdicts, "receptor"), np.arange(len(receptors)), {}
    for axes, pollutant in zip(charts, places.SHOWN, strict=True):
        left = np.zeros(len(rows))
        for source, colour in zip(places.SOURCES, _SOURCE_COLOURS, strict=True):
            if (part := receptors.get(f"{pollutant}_{source}_ug_m3")) is not None:
                bars[source] = axes.barh(rows, part, 0.7, left, color=colour, label=source)
                left = left + part.to_numpy()
        ranges = means.loc[[(name, pollutant) for name in receptors["name"]]]
        axes.hlines(rows, ranges["low_ug_m3"], ranges["high_ug_m3"], color="black", linewidth=0.9)
        limits = _ANNUAL_LIMITS[pollutant]
        for level in limits.values():
            axes.axvline(level, color="#555e6e", linestyle=":", linewidth=1)
        title = pollutant + ", traffic's part alone" * (not receptors[f"{pollutant}_background_ug_m3"].any())
        axes.set(title=title, xlabel="annual mean, µg/m³", xlim=(0, None), ylim=(len(rows) - 0.4, -0.6))
        axes.set_yticks(rows, [shortened(name) * (axes is charts[0]) for name in receptors["name"]])
    figure.legend(handles=list(bars.values()), loc="outside upper center", ncols=len(bars))
    return picture(
        figure,
        "What each receptor's mean is made of. The black line spans traffic's part half and twice as large. The "
        "dotted lines are, from the left, WHO's guideline, the EU's limit for 2030, and today's.",
    )


def wind_shares(weather: pd.DataFrame) -> tuple[pd.DataFrame, float, float]:
    """Shares of the hours that count: by sector from the north and class of speed, calm, and without a direction."""
    hours = weather[weather["valid"]]
    blowing = hours[~hours["calm"] & hours["wind_from_deg"].notna()]
    sector = np.floor(blowing["wind_from_deg"] * _SECTORS / 360 + 0.5) % _SECTORS
    counts, *_ = np.histogram2d(sector, blowing["wind_speed_m_s"], [np.arange(_SECTORS + 1), np.array(_SPEEDS_M_S)])
    labels = [f"{low} to {high}" if high < np.inf else f"{low} or more" for low, high in pairwise(_SPEEDS_M_S)]
    calm = int(hours["calm"].sum())
    variable = len(hours) - calm - len(blowing)
    return pd.DataFrame(counts / len(hours), columns=labels), calm / len(hours), variable / len(hours)


def _wind_rose(weather: pd.DataFrame) -> Picture:
    shares, calm, variable = wind_shares(weather)
    figure = Figure(figsize=(WIDTH_IN, 3.8), layout="constrained")
    axes = figure.add_subplot(projection="polar", theta_offset=np.pi / 2, theta_direction=-1)
    angles, below = 2 * np.pi * np.arange(_SECTORS) / _SECTORS, shares.cumsum(axis=1) - shares
    for speeds, colour in zip(shares, colormaps["viridis_r"](np.linspace(0.05, 0.9, shares.shape[1])), strict=True):
        axes.bar(angles, shares[speeds], 0.9 * angles[1], below[speeds], color=colour, label=speeds, zorder=2)
    axes.set_xticks(angles[::2], ["N", "NE", "E", "SE", "S", "SW", "W", "NW"])
    axes.yaxis.set(major_locator=MaxNLocator(4, steps=[1, 2, 5]), major_formatter=PercentFormatter(1, 0))
    axes.legend(title=f"Calm: {portion(calm)}\n\nWind, m/s", loc="center left", bbox_to_anchor=(1.15, 0.5))
    unsteady = f", and {portion(variable)} have a wind of no one direction" * bool(variable)
    return picture(figure, f"Where the wind comes from, as shares of the hours. {portion(calm)} are calm{unsteady}.")
