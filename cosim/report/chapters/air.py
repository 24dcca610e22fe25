"""Concentrations, and the limits."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.colors import PowerNorm

from cosim.report.kit.figures import Choice, Picture, map_picture
from cosim.report.kit.layout import Chapter, Parts
from cosim.report.kit.street_map import HEAT, StreetMap, receptors_of
from cosim.report.tables.air import buildings_sentence, limit_tables, receptors_table, unjudged_sentences
from cosim.report.tables.totals import exhaust_sentence
from cosim.store.layers import over_whole_run
from cosim.store.results import stored_summary
from cosim.store.run import Run


def chapter(run: Run, streets: StreetMap) -> Chapter | None:
    summary = stored_summary(run, "air")
    return Chapter("What is in the air during the run?", _air_parts(run, streets, summary)) if summary else None


def _air_parts(run: Run, streets: StreetMap, summary: Mapping[str, Any]) -> Parts:
    mean, grid = over_whole_run(run.concentrations), summary["grid"]
    west, south = grid["column"], grid["row"]
    extent_km = np.array([west, west + grid["columns"], south, south + grid["rows"]]) * grid["cell_m"] / 1000

    receptors = receptors_of(run, "air")

    def one_map(column: str, title: str, caption: str) -> Picture:
        figure, axes = streets.sheet()
        streets.draw(axes, "#00000030", 0.25)
        values = mean[column].to_numpy()
        image = axes.imshow(
            values.reshape(grid["columns"], grid["rows"]).T,
            origin="lower",
            extent=tuple(extent_km),
            cmap=HEAT,
            norm=PowerNorm(0.5, values.min(), max(values.max(), values.min() + 1e-6)),
            interpolation="nearest",
        )
        streets.annotate(axes, receptors)
        axes.set_title(title)
        figure.colorbar(image, ax=axes, label="µg/m³ (square-root scale)", shrink=0.75, aspect=30, pad=0.02)
        return map_picture(figure, caption + " Circles are receptors." * (receptors is not None))

    shown = {
        name: (f"{name}_ug_m3", name, f"The mean of {name} over the run, with the background.")
        for name in ("NO2", "PM10", "PM2.5", "CO")
    } | {
        f"{source} PM10": (f"PM10_{source}_ug_m3", f"PM10 from {source}", "What this source adds, as the run's mean.")
        for source in ("exhaust", "tyre", "brake", "road")
    }
    maps = {label: one_map(*about) for label, about in shown.items() if about[0] in mean}
    parts: Parts = [
        f"Modelled at 1.5 m above flat, open ground, for {summary['conditions']}. Nothing here was measured. "
        f"{exhaust_sentence(summary)} NO2 comes from NOx by a formula for annual means, and is rough.",
        *(
            [f"Street canyons are the exception. {buildings_sentence(built)}"]
            if (built := summary.get("buildings"))
            else []
        ),
        Choice(maps, printed=("NO2", "PM10")),
        *limit_tables(summary),
        *unjudged_sentences(summary),
    ]
    return [*parts, receptors_table(summary)] if summary["receptors_ug_m3"] else parts
