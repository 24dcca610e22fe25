"""What a gateway can carry in each direction, by its lanes, speeds, signals and rights of way."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from cosim.macro.queues.paths import Roads
from cosim.samples import Floats, Ints

NONE = -1
_RUN_UP_M = 16.0  # a queue crosses the stop line at about the speed that it reaches in this distance
_CRITICAL_GAP_S = 4.0  # Siegloch's t₀ for a driver who yields: capacity falls by exp(−t₀ · the flow with priority)
_MOST_CONFLICT_PER_S = 0.3  # more is itself queueing, and leaves gaps
_U_TURN, _RIGHT = ord("t"), ord("r")


@dataclass(frozen=True)
class Passes:
    """The directions of the gateways: edges of one gateway that follow one another."""

    gateway: list[str]
    of_edge: Ints  # NONE for the others
    entry: Ints  # an edge of each that its traffic begins on

    def __len__(self) -> int:
        return len(self.gateway)


@dataclass(frozen=True)
class Drivers:
    """The demand's types, with their shares."""

    share: Floats
    headway_s: Floats
    space_m: Floats
    acceleration_m_s2: Floats

    def saturation_per_s(self, speed_m_s: Floats) -> Floats:
        """Of one lane, as a queue drives off."""
        reached_m_s = np.minimum(speed_m_s[:, None], np.sqrt(2 * self.acceleration_m_s2 * _RUN_UP_M))
        return np.asarray(1 / ((self.headway_s + self.space_m / reached_m_s) @ self.share))


def passes_of(gateways: Mapping[str, Sequence[str]], roads: Roads) -> Passes:
    """An edge in two gateways belongs to the first. One that the network lacks is left out."""
    edge_ids, turns = roads.network.edges["edge_id"], roads.turns
    owner = np.full(len(edge_ids), NONE)
    for number, edges in reversed(list(enumerate(gateways.values()))):
        owner[(edge_ids.isin(edges) & ~roads.network.edges["is_junction"]).to_numpy()] = number
    within = (owner[turns.before] == owner[turns.after]) & (owner[turns.before] != NONE) & (turns.direction != _U_TURN)
    links = coo_array((np.ones(within.sum()), (turns.before[within], turns.after[within])), shape=(len(owner),) * 2)
    part = connected_components(links, directed=False)[1]
    members = np.flatnonzero(owner != NONE)
    members = members[np.lexsort((edge_ids.to_numpy()[members], np.isin(members, turns.after[within]), owner[members]))]
    number, parts = pd.factorize(part[members])
    of_edge = np.full(len(owner), NONE)
    of_edge[members] = number
    entry = members[np.unique(number, return_index=True)[1]] if len(parts) else members
    return Passes([list(gateways)[row] for row in owner[entry]], of_edge, entry)


class Junctions:
    """The capacity of any edge, given the flow a second that wants each turn."""

    def __init__(self, roads: Roads, drivers: Drivers, flow_per_s: Floats) -> None:
        turns = self._turns = roads.turns
        self._roads, self._drivers = roads, drivers
        self._junction = pd.factorize(roads.network.edges["to_junction"])[0][turns.before]
        self._usable = turns.for_cars & (turns.direction != _U_TURN)
        self._movement = turns.rows_of(turns.before, turns.after)  # the lanes of one movement share its flow
        lanes = np.bincount(self._movement, turns.for_cars, len(flow_per_s))[self._movement]
        self._flow_per_s = turns.for_cars * flow_per_s[self._movement] / np.maximum(lanes, 1) + 1e-6 * self._usable
        self._saturation_per_s = drivers.saturation_per_s(turns.speed_m_s)

    def capacity_per_s(self, edges: Ints) -> float:
        """The least of the way in, and of the way out of each edge. Both are sought where the street next branches."""
        turns, street = self._turns, self._whole_street(edges)
        feeding = np.flatnonzero(self._usable & np.isin(turns.after, street) & ~np.isin(turns.before, street))
        limits = [self._exit_per_s(edge) for edge in street]
        if len(feeding):
            fed_per_s = sum(
                self._flow_per_s[feeding[turns.before[feeding] == feeder]].sum() / self._load(feeder)
                for feeder in np.unique(turns.before[feeding])
            )
            open_share = int(np.bitwise_or.reduce(turns.green_slots[feeding])).bit_count() / 60
            lanes = self._roads.network.edges["lanes"].to_numpy()[np.unique(turns.after[feeding])].sum()
            merging_per_s = np.average(self._saturation_per_s[feeding], weights=self._flow_per_s[feeding])
            limits += [fed_per_s, lanes * open_share * merging_per_s]
        return max(float(min(limits)), 1e-3)

    def _whole_street(self, edges: Ints) -> Ints:
        turns = self._turns
        before, after = np.unique(np.stack([turns.before, turns.after])[:, self._usable], axis=1)
        through = (np.bincount(before)[before] == 1) & (np.bincount(after)[after] == 1)
        before, after = before[through], after[through]
        while len(further := np.setdiff1d([*after[np.isin(before, edges)], *before[np.isin(after, edges)]], edges)):
            edges = np.append(edges, further)
        return edges

    def _exit_per_s(self, edge: int) -> float:
        if not (leaving := self._usable & (self._turns.before == edge)).any():
            lanes = self._roads.network.edges["lanes"].iloc[edge]
            return float(lanes * self._drivers.saturation_per_s(self._roads.limit_m_s[[edge]])[0])
        return float(self._flow_per_s[leaving].sum() / self._load(edge))

    def _load(self, edge: int) -> float:
        """The share of the time that its busiest lane needs, where drivers pick the emptier of their lanes."""
        rows = np.flatnonzero(self._usable & (self._turns.before == edge))
        service_s = 1 / np.array([self._turn_per_s(row) for row in rows])
        lane, movement = self._turns.lane[rows], np.unique(self._movement[rows], return_inverse=True)[1]
        flow_per_s = self._flow_per_s[rows]
        wanted_per_s = np.bincount(movement, flow_per_s)
        for _ in range(30):
            load = np.bincount(lane, flow_per_s * service_s)
            flow_per_s = flow_per_s / load[lane]
            flow_per_s *= (wanted_per_s / np.bincount(movement, flow_per_s))[movement]
        return float(np.bincount(lane, flow_per_s * service_s).max())

    def _turn_per_s(self, row: int) -> float:
        turns = self._turns
        conflict_per_s = 0.0
        if turns.yielding_share[row]:
            foes = (
                (self._junction == self._junction[row])
                & (turns.before != turns.before[row])
                & (turns.green_slots & turns.green_slots[row] != 0)
            )
            if turns.priority_share[foes].any():  # else all yield to their right, which is about half of them
                foes &= turns.priority_share > 0
            crossing = (turns.direction != _RIGHT) & (turns.direction[row] != _RIGHT)
            foes &= (turns.after == turns.after[row]) | crossing
            weight = np.where(turns.priority_share[foes] > 0, 1, 0.5) / turns.open_share[foes]
            conflict_per_s = min(self._flow_per_s[foes] @ weight, _MOST_CONFLICT_PER_S)
        going = turns.priority_share[row] + turns.yielding_share[row] * np.exp(-_CRITICAL_GAP_S * conflict_per_s)
        return max(float(self._saturation_per_s[row] * going), 1e-4)
