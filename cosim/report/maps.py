"""Patches and zones over the streets."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib import colormaps, patheffects
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Colormap, ListedColormap, LogNorm, Normalize
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from cosim.report.figures import COLOURS, WIDTH_IN, Picture, panels, picture
from cosim.runs.folder import Run
from cosim.samples import Bools, Floats

_DECADES_SHOWN = 3
_CORNERS = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)])
HEAT = ListedColormap(colormaps["inferno_r"](np.linspace(0.06, 0.95, 256)))


class Streets:
    """The network's lines, framed around where the traffic was."""

    def __init__(self, run: Run) -> None:
        self.edges = run.network[~run.network["is_junction"]]
        self.lines_km = [
            np.column_stack(line) / 1000 for line in zip(self.edges["x_m"], self.edges["y_m"], strict=True)
        ]
        points_km = run._table("patches", columns=["x_m", "y_m"]).to_numpy() / 1000
        margin_km = max(0.04 * np.ptp(points_km, axis=0).max(), run.manifest["settings"]["patches"]["cell_m"] / 1000)
        self.low_km, self.high_km = points_km.min(axis=0) - margin_km, points_km.max(axis=0) + margin_km

    @property
    def height_in(self) -> float:
        """Of a figure that the map fills."""
        width_km, height_km = self.high_km - self.low_km
        return float(np.clip(0.82 * WIDTH_IN * height_km / width_km + 0.8, 3.0, 8.5))

    def draw(self, axes: Axes, colours: str | list[str] = "#c9ced6", width: float = 0.5) -> None:
        axes.add_collection(LineCollection(self.lines_km, colors=colours, linewidths=width, zorder=1))
        axes.set(xlim=(self.low_km[0], self.high_km[0]), ylim=(self.low_km[1], self.high_km[1]), aspect="equal")
        axes.set(xlabel="east (km)", ylabel="north (km)")

    def outline(self, axes: Axes, chosen: Bools) -> None:
        """A dashed line around some of the streets."""
        import shapely

        points_km = np.vstack([line for line, inside in zip(self.lines_km, chosen, strict=True) if inside])
        hull = shapely.MultiPoint(points_km).convex_hull.buffer(0.01)
        axes.plot(*shapely.get_coordinates(hull).T, "k--", linewidth=0.9, zorder=3)


def patch_maps(run: Run, streets: Streets) -> list[Picture]:
    cell_m = run.manifest["settings"]["patches"]["cell_m"]
    wear = [f"{source}_PM10_g" for source in run.summary["wear_g"]]
    cells = run._table("patches", columns=["x_m", "y_m", "CO2_g", *wear]).groupby(["x_m", "y_m"], as_index=False).sum()
    layers = (
        ("Exhaust CO2", "kg", cells["CO2_g"] / 1000),
        ("Tyre, brake and road wear, PM10", "mg", cells[wear].sum(axis=1) * 1000),
    )
    return [
        _patch_map(streets, cells[["x_m", "y_m"]].to_numpy(), amounts.to_numpy(), cell_m, title, unit)
        for title, unit, amounts in layers
        if (amounts > 0).any()
    ]


def _patch_map(streets: Streets, centres_m: Floats, amounts: Floats, cell_m: float, title: str, unit: str) -> Picture:
    figure, (axes,) = panels(1, 1, streets.height_in)
    streets.draw(axes)
    order = np.argsort(amounts)[(amounts <= 0).sum() :]  # the largest are drawn last, on top
    highest = amounts.max()
    lowest = np.clip(np.quantile(amounts[order], 0.05), highest / 10**_DECADES_SHOWN, highest / 10)
    cells = draw_cells(axes, centres_m[order], amounts[order], cell_m, HEAT, LogNorm(lowest, highest))
    axes.set_title(title)
    bar = figure.colorbar(
        cells, ax=axes, label=f"{unit} in each {cell_m:g} m cell", extend="min", shrink=0.75, aspect=30
    )
    bar.ax.yaxis.set(
        major_locator=LogLocator(subs=(1, 3)),
        major_formatter=FuncFormatter(lambda value, _: f"{value:,g}"),
        minor_formatter=NullFormatter(),
    )
    return picture(figure, f"{title} over the whole run, on a logarithmic scale. Grey streets have none.")


def draw_cells(
    axes: Axes, centres_m: Floats, values: Floats, cell_m: float, colours: str | Colormap, norm: Normalize
) -> PolyCollection:
    corners_km = list((centres_m[:, None] + cell_m * _CORNERS) / 1000)
    cells = PolyCollection(
        corners_km, array=values, cmap=colours, norm=norm, edgecolors="face", linewidths=0.2, zorder=2
    )
    axes.add_collection(cells, autolim=False)
    return cells


def draw_zones(axes: Axes, streets: Streets) -> None:
    codes, names = pd.factorize(streets.edges["zone"], sort=True)
    streets.draw(axes, [COLOURS[code % len(COLOURS)] for code in codes], width=0.6)
    middles_km = np.array([line.mean(axis=0) for line in streets.lines_km])
    halo = [patheffects.withStroke(linewidth=3, foreground="white")]
    for code, name in enumerate(names):
        x_km, y_km = np.median(middles_km[codes == code], axis=0)
        axes.text(x_km, y_km, name, ha="center", va="center", weight="bold", path_effects=halo, clip_on=True)
    axes.set_title("Zones")
