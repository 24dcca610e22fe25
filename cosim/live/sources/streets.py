"""A network on the map: its lines, where its names can stand, and whose data it is."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely

from cosim.live.sources.projection import Projection
from cosim.store.network import map_credit


class StreetMap:
    def __init__(self, edges: pd.DataFrame, projection: Projection, description: str = "") -> None:
        self._edges = edges[~edges["is_junction"]].reset_index(drop=True)
        self._projection = projection
        self.credit = (credit := map_credit(edges, description)) and f"Streets {credit}"

    @cached_property
    def lines(self) -> list[list[float]]:
        """Each as x, y, x, y and so on."""
        edges = self._edges
        points = self._projection.to_map(*(np.concatenate(edges[axis].to_list()) for axis in ("x_m", "y_m"))).round(1)
        return [line.ravel().tolist() for line in np.split(points, edges["x_m"].map(len).cumsum().to_numpy()[:-1])]

    def rows_of(self, edge_ids: Iterable[str]) -> list[int]:
        """Their places among the lines."""
        rows = pd.Index(self._edges["edge_id"]).get_indexer(pd.Index(list(edge_ids)))
        return [int(row) for row in rows if row >= 0]

    @cached_property
    def labels(self) -> list[dict[str, Any]]:
        """A place in the middle of each named road's edge, main roads first. ``reach`` is how far that name extends."""
        if "name" not in self._edges:  # the first release kept none
            return []
        named = self._edges[self._edges["is_road"] & (self._edges["name"].str.strip() != "")]
        if named.empty:
            return []
        lines = np.array([shapely.LineString(np.reshape(self.lines[row], (-1, 2))) for row in named.index])
        before, middle, after = (
            shapely.get_coordinates(shapely.line_interpolate_point(lines, share, normalized=True))
            for share in (0.3, 0.5, 0.7)
        )
        boxes = pd.DataFrame(shapely.bounds(lines), index=named.index).groupby(named["name"])
        extent = boxes.transform("max").to_numpy()[:, 2:] - boxes.transform("min").to_numpy()[:, :2]
        reach, angle = np.hypot(*extent.T), np.arctan2(*(after - before).T[::-1])
        capacity = (named["lanes"] * named["speed_limit_m_s"]).groupby(named["name"]).transform("mean").to_numpy()
        order = np.lexsort([-named["length_m"].to_numpy(), -capacity * np.sqrt(reach)])
        rows = np.column_stack([middle.round(1), angle.round(2), reach.round()])[order].tolist()
        return [
            {"name": name, "x": x, "y": y, "angle": turned, "reach": far}
            for name, (x, y, turned, far) in zip(named["name"].to_numpy()[order], rows, strict=True)
        ]
