"""Between a network's metres and the map's."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from cosim.live.sources.cube import mercator
from cosim.patches.frame import Frame
from cosim.samples import Floats


class Projection:
    """The map is in Web Mercator. A network without a projection keeps its own metres."""

    def __init__(self, described: Mapping[str, Any]) -> None:
        self._frame = Frame(described["projection"], tuple(described["offset_m"]))
        self.geographic = bool(self._frame.projection)

    def to_map(self, x_m: Any, y_m: Any) -> Floats:
        points_m = np.column_stack([x_m, y_m])
        return mercator(*self._frame.to_lon_lat(points_m, "the map").T) if self.geographic else points_m

    def from_map(self, points: Floats) -> Floats:
        return self._frame.from_crs(points, "EPSG:3857", "the map") if self.geographic and len(points) else points
