"""A map's cells in the canyons that were found from buildings."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from cosim.air.canyons import Canyons
from cosim.air.grid import Grid
from cosim.samples import Floats, Ints
from cosim.simulator.network import LANE_WIDTH_M
from cosim.simulator.streets.layout import Streets


class CanyonCells:
    """In each, the mean of two pavements takes the place of what that street gives over open ground.

    ``pavements`` has the columns of `Canyons.placed`: the left one of each of ``cells``, and then the right ones.
    """

    def __init__(self, streets: Streets, canyons: Canyons, grid: Grid) -> None:
        self._streets, sections = streets, streets.sections
        walled = np.flatnonzero((canyons.row_at >= canyons.listed) & (canyons.passes[sections.edge] > 0))
        cell = grid.cell_at(*streets.axis_m[walled].T)
        off_centre_m = np.linalg.norm(streets.axis_m[walled] - grid.centres_m()[cell], axis=1)
        busiest = np.lexsort((off_centre_m, -canyons.passes[sections.edge[walled]]))
        self.cells, first = np.unique(cell[busiest], return_index=True)
        section = walled[busiest[first]]
        self.pavements = pd.concat([canyons.at_sections(section, side) for side in (1, -1)], ignore_index=True)
        self.edge = sections.edge[section]

        aside_m = LANE_WIDTH_M / 2 * (streets.network.edges["lanes"].to_numpy()[sections.edge, None] - 1)
        left_m = aside_m * np.column_stack([-sections.heading[:, 1], sections.heading[:, 0]])
        touched = np.concatenate([grid.cell_at(*(sections.point_m + side * left_m).T) for side in (-1, 0, 1)])
        length_m = np.tile(streets.section_street_m * ~streets.section_is_covered, 3)
        entries = length_m, (np.tile(np.arange(len(left_m)), 3), touched)
        self._on_cells = csr_array(entries, shape=(len(left_m), grid.columns * grid.rows))
        self._in_street, self._rows = streets.sections_in_street_of(self.edge), grid.rows

    def from_own_street_ug_m3(self, g_s: Floats, passes: Floats, plume: Callable[[Ints, Ints], Floats]) -> Floats:
        """The part of the map that each cell has from its own street. A source cell is shared out by traffic.

        Args:
            g_s: By pollutant and cell of the whole map.
            passes: By edge, the traffic of its street.
            plume: The µg/m³ of 1 g/s, so many columns and rows away.
        """
        driven = csr_array(self._on_cells * passes[self._streets.sections.edge, None])
        own = (self._in_street @ driven).tocoo()
        (column, row), (source_column, source_row) = (np.divmod(c, self._rows) for c in (self.cells[own.row], own.col))
        share = own.data / np.maximum(driven.sum(axis=0)[own.col], 1e-300)
        entries = share * plume(column - source_column, row - source_row), (own.row, own.col)
        return np.asarray(csr_array(entries, shape=own.shape) @ g_s.T).T
