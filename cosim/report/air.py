"""The report's chapters on concentrations and setbacks."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from shapely.geometry.base import BaseGeometry
from shapely.geometry.polygon import orient

from cosim.impacts.export import over_whole_run
from cosim.report.figures import BLUE, GREEN, RED, Picture, house_style, panels, picture
from cosim.report.impact_tables import limits_table, receptors_table, setback_table
from cosim.report.layout import Parts
from cosim.report.maps import HEAT, Streets
from cosim.report.numbers import portion, significant
from cosim.runs.folder import Run


def air_parts(run: Run, streets: Streets, summary: Mapping[str, Any]) -> Parts:
    mean, grid = over_whole_run(run.concentrations), summary["grid"]
    west, south = grid["column"], grid["row"]
    extent_km = np.array([west, west + grid["columns"], south, south + grid["rows"]]) * grid["cell_m"] / 1000

    def maps(titles: Mapping[str, str], caption: str) -> Picture:
        shown = {title: mean[column].to_numpy() for column, title in titles.items() if column in mean}
        figure, charts = panels(
            rows := (len(shown) + 1) // 2, min(len(shown), 2), rows * max(0.48 * streets.height_in, 2.6)
        )
        for axes, (title, values) in zip(charts, shown.items(), strict=False):
            streets.draw(axes, "#00000030", 0.25)
            image = axes.imshow(
                values.reshape(grid["columns"], grid["rows"]).T,
                origin="lower",
                extent=tuple(extent_km),
                cmap=HEAT,
                norm=PowerNorm(0.5, values.min(), max(values.max(), values.min() + 1e-6)),
            )
            axes.set_title(title)
            figure.colorbar(image, ax=axes, label="µg/m³", shrink=0.8)
        for axes in charts[len(shown) :]:
            axes.remove()
        return picture(figure, caption)

    parts: Parts = [
        f"Modelled at 1.5 m above flat, open ground, for {summary['conditions']}. Nothing here was measured. "
        "NO2 comes from NOx by a formula for annual means, and is rough.",
        *summary["warnings"],
        maps(
            {f"{name}_ug_m3": name for name in ("NO2", "PM10", "PM2.5", "CO")},
            "Means over the run, with the background.",
        ),
        maps(
            {f"PM10_{source}_ug_m3": f"PM10 from {source}" for source in ("exhaust", "tyre", "brake", "road")},
            "What traffic adds, by source.",
        ),
        limits_table(summary),
    ]
    return [*parts, receptors_table(summary)] if summary["receptors_ug_m3"] else parts


def setback_parts(run: Run, summary: Mapping[str, Any]) -> Parts:
    settings = summary["settings"]
    parts: Parts = [
        f"D_min is the Petaling Jaya model's distance for CO, with k = {significant(summary['k'], 3)}. The "
        "other distances "
        f"are where a street, taken as long and across a wind of {settings['wind_speed_m_s']:g} m/s, no "
        "longer lifts the "
        "background over a limit. Emissions are "
        f"{'of the busiest hour' if settings['source'] == 'traffic' else 'at capacity'}.",
        *summary["warnings"],
        setback_table(summary),
        Picture("The buffers around the streets.", (run.path / "setback" / "buffers.png").read_bytes()),
    ]
    if share := summary.get("residential_share"):
        parts.append(
            f"Of the residential land, {portion(share['d_min_m'])} lies within D_min and "
            f"{portion(share['setback_m'])} within the widest setback by dispersion."
        )
    return parts


def draw_setbacks(run: Run, zones: Mapping[str, BaseGeometry], land: BaseGeometry | None) -> bytes:
    streets = Streets(run)
    layers = [
        (land, GREEN, 0.25, "residential land"),
        (zones["setback_m"], RED, 0.6, "within a setback by dispersion"),
        (zones["d_min_m"], BLUE, 0.8, "within D_min"),
    ]
    with house_style():
        figure, (axes,) = panels(1, 1, streets.height_in)
        streets.draw(axes)
        for shape, colour, alpha, _ in layers:
            _fill(axes, shape, colour, alpha)
        handles = [
            Patch(color=colour, alpha=alpha, label=label) for shape, colour, alpha, label in layers if shape is not None
        ]
        figure.legend(handles=handles, loc="outside upper center", ncols=3)
        return picture(figure, "").png


def _fill(axes: Axes, shape: BaseGeometry | None, colour: str, alpha: float) -> None:
    polygons = [orient(part) for part in shapely.get_parts(shape) if part.geom_type == "Polygon"]
    if rings := [Path(shapely.get_coordinates(ring) / 1000, closed=True) for ring in shapely.get_rings(polygons)]:
        axes.add_artist(
            PathPatch(Path.make_compound_path(*rings), facecolor=colour, alpha=alpha, linewidth=0, zorder=2)
        )
