"""Concentrations, and the limits."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.colors import PowerNorm

from cosim.report.kit.figures import Picture, panels, picture
from cosim.report.kit.layout import Chapter, Parts
from cosim.report.kit.street_map import HEAT, StreetMap
from cosim.report.tables.air import buildings_sentence, limits_table, receptors_table
from cosim.report.tables.totals import exhaust_sentence
from cosim.store.layers import over_whole_run
from cosim.store.results import stored_summary
from cosim.store.run import Run


def chapter(run: Run, streets: StreetMap) -> Chapter | None:
    summary = stored_summary(run, "air")
    return Chapter("In the air", _air_parts(run, streets, summary)) if summary else None


def _air_parts(run: Run, streets: StreetMap, summary: Mapping[str, Any]) -> Parts:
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
        f"{exhaust_sentence(summary)} NO2 comes from NOx by a formula for annual means, and is rough.",
        *(
            [f"Street canyons are the exception. {buildings_sentence(built)}"]
            if (built := summary.get("buildings"))
            else []
        ),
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
