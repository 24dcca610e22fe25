"""Where a network lies on the earth."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cosim.errors import InputError
from cosim.samples import Floats

if TYPE_CHECKING:
    from pyproj import CRS

LON_LAT = "OGC:CRS84"


@dataclass(frozen=True)
class Frame:
    projection: str | None  # a PROJ string
    offset_m: tuple[float, float]  # network coordinates = projected coordinates + offset

    def crs(self, purpose: str) -> CRS:
        """``purpose`` completes "... needs one"."""
        if self.projection is None:
            raise InputError(
                f"The network has no projection, and {purpose} needs one. "
                "Build it with netconvert's --proj.utm, or work in the network's own coordinates."
            )
        return _crs(self.projection)

    def from_crs(self, points: Floats, crs: str, purpose: str) -> Floats:
        """Rows of x and y (longitude and latitude) in ``crs``, as network coordinates."""
        from pyproj import Transformer

        transformer = Transformer.from_crs(_crs(crs), self.crs(purpose), always_xy=True)
        return np.asarray(np.column_stack(transformer.transform(*points.T)) + self.offset_m)

    def to_lon_lat(self, points_m: Floats, purpose: str) -> Floats:
        from pyproj import Transformer

        transformer = Transformer.from_crs(self.crs(purpose), LON_LAT, always_xy=True)
        return np.column_stack(transformer.transform(*(points_m - self.offset_m).T))


def _crs(name: str) -> CRS:
    from pyproj import CRS, exceptions  # slow to load, and most runs never need it

    try:
        return CRS.from_user_input(name)
    except exceptions.CRSError as error:
        raise InputError(f"{name!r} is no coordinate system that PROJ knows. Name one such as EPSG:3301.") from error
