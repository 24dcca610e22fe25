"""The streets that stand between walls, and the places that lie in them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from cosim.air.conditions import AirSettings
from cosim.air.files import read_canyons
from cosim.air.physics import canyon
from cosim.errors import InputError
from cosim.samples import Floats
from cosim.simulator.streets.layout import Streets
from cosim.simulator.streets.sections import SPACING_M
from cosim.store.run import Run

PAVEMENT_HEIGHT_M = 2.0
_DOORSTEP_M = 1.0  # a receptor this far into a wall still counts as in the street


def canyons_for(run: Run, streets: Streets, settings: AirSettings) -> Canyons:
    listed = pd.DataFrame({"edge": np.arange(0), "width_m": [], "height_m": []})
    if settings.canyons:
        listed = read_canyons(settings.canyons, run.network["edge_id"])
    return Canyons(streets, listed)


class Canyons:
    """A listed edge gives walls to its whole street. Where several are listed, each place takes the nearest one's."""

    def __init__(self, streets: Streets, listed: pd.DataFrame) -> None:
        """``listed`` has edge, width_m and height_m."""
        self._streets, sections, edges = streets, streets.sections, streets.network.edges
        if (inner := edges["is_junction"].to_numpy()[listed["edge"]]).any():
            name = edges["edge_id"].iloc[listed["edge"][inner].iloc[0]]
            raise InputError(f"The canyon {name!r} is a lane inside a junction. List an edge of its street.")
        ends = np.sort(edges[["from_junction", "to_junction"]].to_numpy(str)[listed["edge"]], axis=1)
        self.rows = listed[~pd.DataFrame(ends).duplicated().to_numpy()].reset_index(drop=True)  # one for both ways
        self.rows = self.rows.assign(left_height_m=self.rows["height_m"], right_height_m=self.rows["height_m"])
        self.notices: list[str] = []
        self.summary: dict[str, Any] = {}
        edge = self.rows["edge"].to_numpy()
        # The row that holds at each section: -1 in the open, and in tunnels.
        self.row_at = np.full(len(sections.edge), -1)
        way = streets.carriageway[sections.edge]
        for number in np.unique(streets.carriageway[edge]):
            along = np.flatnonzero(way == number)
            given = along[np.isin(sections.edge[along], edge)]
            nearest = given[KDTree(sections.point_m[given]).query(sections.point_m[along])[1]]
            self.row_at[along] = pd.Index(edge).get_indexer(sections.edge[nearest])
        self.row_at[streets.section_is_covered] = -1
        first, last = (np.searchsorted(sections.edge, edge, side) for side in ("left", "right"))
        self._middles = (first + last - 1) // 2, (first + last) // 2

    def pavements(self) -> pd.DataFrame:
        """Left and then right of the middle of each listed edge, with the columns of `placed`."""
        sections, ids = self._streets.sections, self._streets.network.edges["edge_id"].to_numpy()[self.rows["edge"]]
        axis_m = np.mean([self._streets.axis_m[middle] for middle in self._middles], axis=0)
        heading = sections.heading[self._middles[0]]
        aside_m = _left_of(heading) * self.rows[["width_m"]].to_numpy() / 2
        row = self.row_at[self._middles[0]]
        return pd.concat(
            pd.DataFrame(axis_m + sign * aside_m, columns=["x_m", "y_m"]).assign(
                name=[f"{edge}, {side}" for edge in ids],
                z_m=PAVEMENT_HEIGHT_M,
                canyon=row,
                side=sign,
                bearing_deg=_bearing_deg(heading),
            )
            for side, sign in (("left", 1), ("right", -1))
        )

    def placed(self, receptors: pd.DataFrame) -> pd.DataFrame:
        """With each one's ``canyon`` (a row, or -1), its ``side`` (1 is left), and the street's bearing there."""
        walled, sections = np.flatnonzero(self.row_at >= 0), self._streets.sections
        if not len(walled) or receptors.empty:
            return receptors.assign(canyon=-1, side=1, bearing_deg=0.0)
        points_m = receptors[["x_m", "y_m"]].to_numpy(dtype=float)
        near = walled[KDTree(self._streets.axis_m[walled]).query(points_m)[1]]
        offset_m, heading = points_m - self._streets.axis_m[near], sections.heading[near]
        along_m, left_m = (offset_m * heading).sum(axis=1), (offset_m * _left_of(heading)).sum(axis=1)
        width_m, height_m = self.rows[["width_m", "height_m"]].to_numpy()[self.row_at[near]].T
        inside = (np.abs(along_m) <= SPACING_M / 2 + _DOORSTEP_M) & (np.abs(left_m) <= width_m / 2 + _DOORSTEP_M)
        return receptors.assign(
            canyon=np.where(inside & (receptors["z_m"].to_numpy() < height_m), self.row_at[near], -1),
            side=np.where(left_m >= 0, 1, -1),
            bearing_deg=_bearing_deg(heading),
        )

    def dilution_s_m2(
        self, placed: pd.DataFrame, wind_m_s: Floats, wind_from_deg: Floats, stirring_m3_s2: Floats
    ) -> Floats:
        """By weather and point, for points inside canyons. The winds are columns; a direction of NaN means all."""
        rows = self.rows.iloc[placed["canyon"].to_numpy(dtype=int)]
        side, bearing_deg = placed[["side", "bearing_deg"]].to_numpy(dtype=float).T
        width_m, left_m, right_m = rows[["width_m", "left_height_m", "right_height_m"]].to_numpy(dtype=float).T
        return canyon.dilution_s_m2(
            wind_m_s,
            (wind_from_deg - bearing_deg) * side,
            stirring_m3_s2,
            width_m,
            canyon.general_height_m(left_m, right_m),
            self._streets.length_m[rows["edge"]],
            (np.where(side > 0, left_m, right_m), np.where(side > 0, right_m, left_m)),
        )

    def exchange_s(self, placed: pd.DataFrame, wind_m_s: Floats, stirring_m3_s2: Floats) -> Floats:
        """The time in which the air at each point is replaced, with the shapes of `dilution_s_m2`."""
        rows = self.rows.iloc[placed["canyon"].to_numpy(dtype=int)]
        width_m, left_m, right_m = rows[["width_m", "left_height_m", "right_height_m"]].to_numpy(dtype=float).T
        return canyon.exchange_s(wind_m_s, stirring_m3_s2, width_m, canyon.general_height_m(left_m, right_m))

    def axis_m(self, row: int) -> Floats:
        """Points a few metres apart along the middle of the street, as far as that row holds."""
        return np.asarray(self._streets.axis_m[self.row_at == row])


def _left_of(heading: Floats) -> Floats:
    return np.column_stack([-heading[:, 1], heading[:, 0]])


def _bearing_deg(heading: Floats) -> Floats:
    return np.asarray(np.degrees(np.arctan2(*heading.T)))
