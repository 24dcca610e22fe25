"""A network's streets. The street of an edge is its carriageway, and whatever faces that across the road."""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, csr_array, eye_array

from cosim.samples import Bools, Floats, Ints
from cosim.simulator.network import LANE_WIDTH_M, Network
from cosim.simulator.streets.carriageways import find_carriageways
from cosim.simulator.streets.sections import cut_sections, facing
from cosim.simulator.streets.tunnels import DEPTH_M, cut_segments, find_tunnels

_SHORTEST_M = 30.0  # a queue on a shorter stub is no long road
_MOTORWAY_ABOVE_M_S = 105 / 3.6  # country roads allow up to 100 km/h


class Streets:
    def __init__(self, network: Network, tunnels: Collection[int] = (), tunnels_from_network: bool = True) -> None:
        """``tunnels`` are rows of the network's edges."""
        self.network = network
        self._carriageways = found = find_carriageways(network)
        self.carriageway = found.number
        self.segments = cut_segments(network)
        self.tunnels = find_tunnels(network, found, self.segments, tunnels, tunnels_from_network)
        self.covered_share = self._by_edge(self.tunnels.portal_of >= 0)
        self.sections = sections = cut_sections(network, found)
        wholly, partly = (self.covered_share[sections.edge] > share for share in (0.999, 0))
        self.section_is_covered = wholly | (partly & (sections.z_m < -DEPTH_M))
        self._edge_width_m = LANE_WIDTH_M * network.edges["lanes"].to_numpy()

    @property
    def guessed_tunnels(self) -> Bools:
        """The edges that count as tunnels for their heights alone."""
        return np.asarray((self._by_edge(self.tunnels.by_heights) > 0) & ~self.network.edges["is_junction"])

    @property
    def is_motorway(self) -> Bools:
        """By edge, from its type or its speed limit. A junction lane is as the edge before it."""
        edges = self.network.edges
        found = edges["road_type"].str.contains("motorway") | (edges["speed_limit_m_s"] > _MOTORWAY_ABOVE_M_S)
        return np.asarray(found.to_numpy(bool)[self._carriageways.comes_from])

    def per_metre(self, amounts: Floats) -> Floats:
        """From amounts by edge (rows): each edge's street's for one metre. Of distance driven, that is its passes."""
        return np.asarray((self._spread @ (self._gather @ amounts))[self.carriageway])

    @cached_property
    def width_m(self) -> Floats:
        """By edge: the lanes of its street, both ways, without a median."""
        own_m = self._edge_width_m[self.sections.edge]
        both_m = own_m + np.where(self._opposite < 0, 0, own_m[self._opposite])
        summed_m2 = np.bincount(self._section_way, both_m * self.sections.length_m, len(self._length_m))
        return np.asarray((summed_m2 / np.maximum(self._length_m, 1e-9))[self.carriageway])

    @property
    def length_m(self) -> Floats:
        """By edge: its street's, between the middles of two intersections."""
        return np.maximum(self._length_m, _SHORTEST_M)[self.carriageway]

    @cached_property
    def axis_m(self) -> Floats:
        """By section: the middle of the street."""
        own_m, heading = self.sections.point_m, self.sections.heading
        left = np.column_stack([-heading[:, 1], heading[:, 0]])
        across_m = ((own_m[self._opposite] - own_m) * left).sum(axis=1) * (self._opposite >= 0)
        return np.asarray(own_m + left * across_m[:, None] / 2)

    @cached_property
    def number(self) -> Ints:
        """By edge: its street. Two carriageways are one street where each faces the other over most of its length."""
        faces = self._spread > 0.5
        both = coo_array(faces.multiply(faces.T))
        lowest = np.arange(len(self.carriageway))
        np.minimum.at(lowest, both.row, both.col)
        return np.asarray(lowest[self.carriageway])

    def half_span_m(self, sections: Ints) -> Floats:
        """From the middle of the street to the edge of its outer lane, at those sections."""
        own_m = self._edge_width_m[self.sections.edge[sections]]
        return np.asarray(np.linalg.norm(self.sections.point_m - self.axis_m, axis=1)[sections] + own_m / 2)

    def share_in_street_of(self, edge: int) -> Floats:
        """By edge: how much of it belongs to the street of ``edge``."""
        way, sections = self.carriageway[edge], self.sections
        ours = (self._section_way == way) | ((self._opposite >= 0) & (self._section_way[self._opposite] == way))
        inside, count = (np.bincount(sections.edge, weights, len(self.carriageway)) for weights in (ours, None))
        share = inside / np.maximum(count, 1)
        return np.asarray((share[self._carriageways.comes_from] + share[self._carriageways.goes_to]) / 2)

    def sections_in_street_of(self, edges: Ints) -> csr_array:
        """A row for each of ``edges``, with a 1 at each section of its street."""
        own, faced = np.arange(len(self._opposite)), np.flatnonzero(self._opposite >= 0)
        way = np.append(self._section_way, self._section_way[self._opposite[faced]])
        entries = np.ones(len(way)), (way, np.append(own, faced))
        return csr_array(entries, shape=(len(self.carriageway), len(own)))[self.carriageway[edges]].sign()

    @property
    def section_street_m(self) -> Floats:
        """The length of street that each section stands for. Two that face each other share theirs."""
        return np.asarray(self.sections.length_m / (1 + (self._opposite >= 0)))

    @cached_property
    def section_order(self) -> Ints:
        """The sections carriageway by carriageway, each from its start to its end."""
        before, after = self._carriageways.links[self._carriageways.link_is_through].T
        joined = self.carriageway[before] == self.carriageway[after]
        following = dict(zip(before[joined].tolist(), after[joined].tolist(), strict=True))
        place = np.zeros(len(self.carriageway), int)
        westmost_first = before[np.lexsort(self._carriageways.start_m[before].T[::-1])]  # where a ring starts
        for start in [*np.setdiff1d(before[joined], after[joined]).tolist(), *westmost_first.tolist()]:
            edge = start
            while (ahead := following.pop(edge, None)) is not None:
                place[ahead], edge = place[edge] + 1, ahead
        return np.lexsort((place[self.sections.edge], self._section_way))

    def evened(self, amounts: Floats) -> Floats:
        """Amounts by edge (rows), spread evenly along each carriageway. The lanes of an intersection keep theirs."""
        rows, segments = np.arange(len(amounts)), self.segments
        on_the_way = self.carriageway == self.carriageway[self._carriageways.goes_to]
        group = np.where(on_the_way, self.carriageway, len(rows) + rows)
        length_m = np.bincount(segments.edge, np.linalg.norm(segments.end_m - segments.start_m, axis=1))
        sums = csr_array((np.ones(len(rows)), (group, rows)), shape=(2 * len(rows), len(rows))) @ amounts
        return np.asarray(sums[group] * (length_m / np.bincount(group, length_m)[group])[:, None])

    def at_portals(self, amounts: Floats) -> Floats:
        """From amounts by edge (rows): what leaves by each portal."""
        covered = self.tunnels.portal_of >= 0
        entries = self.segments.share[covered], (self.tunnels.portal_of[covered], self.segments.edge[covered])
        return np.asarray(csr_array(entries, shape=(len(self.tunnels.edge), len(amounts))) @ self.evened(amounts))

    def _by_edge(self, of_segment: Bools) -> Floats:
        return np.asarray(np.bincount(self.segments.edge, self.segments.share * of_segment), float)

    @cached_property
    def _opposite(self) -> Ints:
        return facing(self.sections, self.network.edges, self.section_is_covered)

    @cached_property
    def _section_way(self) -> Ints:
        return self.carriageway[self.sections.edge]

    @cached_property
    def _length_m(self) -> Floats:
        return np.asarray(np.bincount(self._section_way, self.sections.length_m, len(self.carriageway)), float)

    @cached_property
    def _gather(self) -> csr_array:
        """From edges to a metre of each carriageway. A junction lane is half the one's and half the other's."""
        way = self.carriageway[np.concatenate([self._carriageways.comes_from, self._carriageways.goes_to])]
        entries = 0.5 / np.maximum(self._length_m[way], _SHORTEST_M), (way, np.tile(np.arange(len(way) // 2), 2))
        return csr_array(entries, shape=(len(self.carriageway),) * 2)

    @cached_property
    def _spread(self) -> csr_array:
        """Each carriageway, and those that face it, by the share of its length over which they do."""
        faced = np.flatnonzero(self._opposite >= 0)
        own, other = self._section_way[faced], self._section_way[self._opposite[faced]]
        entries = self.sections.length_m[faced] / np.maximum(self._length_m[own], 1e-9), (own, other)
        return csr_array(coo_array(entries, shape=(len(self.carriageway),) * 2) + eye_array(len(self.carriageway)))
