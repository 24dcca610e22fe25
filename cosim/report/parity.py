"""Our figures against SUMO's, point by point."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cosim.report.figures import BLUE, GREY, Picture, panels, picture
from cosim.runs.folder import Run

_MOST_POINTS = 20_000


def parity_plots(run: Run) -> Picture:
    figure, (steps, vehicles, edges) = panels(1, 3, 3.7)
    _parity(steps, run.checked_steps["sumo_CO2_g_s"], run.checked_steps["CO2_g_s"], "Sampled steps", "TraCI", "g/s")
    _parity(vehicles, run.vehicles["sumo_CO2_g"] / 1000, run.vehicles["CO2_g"] / 1000, "Vehicles", "tripinfo", "kg")
    by_edge = pd.DataFrame(
        {"ours": run._table("edges", columns=["edge_id", "CO2_g"]).groupby("edge_id")["CO2_g"].sum()}
    )
    by_edge["sumo"] = np.nan
    if run._has("sumo_edges"):
        sumo = run._table("sumo_edges").set_index("edge_id")["CO2_g"].rename("sumo")
        by_edge = by_edge[["ours"]].join(sumo, how="outer").fillna(0)
    _parity(edges, by_edge["sumo"] / 1000, by_edge["ours"] / 1000, "Edges", "edgeData", "kg")
    return picture(
        figure,
        "CO2, ours against SUMO's; the line is equality. Edges scatter a little because we give a step to the edge "
        "where it ends, and edgeData shares it among the edges that it touches.",
    )


def _parity(axes: Axes, sumo: pd.Series[float], ours: pd.Series[float], title: str, source: str, unit: str) -> None:
    known = sumo.notna()
    every = max(1, int(known.sum()) // _MOST_POINTS)
    top = 1.05 * max(ours.max(), sumo[known].max()) if known.any() and ours.max() > 0 else 1.0
    axes.plot([0, top], [0, top], color=GREY, linewidth=0.8)
    axes.plot(sumo[known][::every], ours[known][::every], ".", color=BLUE, markersize=4, alpha=0.5)
    axes.set(xlim=(0, top), ylim=(0, top), aspect="equal", title=f"{title} ({known.sum():,})")
    axes.set(xlabel=f"SUMO's {source} ({unit})", ylabel=f"ours ({unit})")
