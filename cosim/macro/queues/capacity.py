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
_NEEDED = 0.2  # a street that this share of a gateway's traffic takes can hold up all of it
_LEAST_ROOM = 0.3  # of such a street, however busy it is with other traffic
_MINOR_ROAD = 0.65  # of the saturation flow, since each driver slows down to look
_SOME = 0.02  # of a street's traffic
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
    """What each edge can carry, given the flow a second that wants each turn."""

    def __init__(self, roads: Roads, drivers: Drivers, flow_per_s: Floats) -> None:
        turns, edges = roads.turns, len(roads.length_m)
        movement = turns.rows_of(turns.before, turns.after)  # the lanes of one movement share its flow
        rows = np.flatnonzero(turns.for_cars & ((turns.direction != _U_TURN) | (flow_per_s[movement] > 0)))
        movement = np.unique(movement_row := movement[rows], return_inverse=True)[1]
        flow = (flow_per_s[movement_row] + 1e-9) / np.bincount(movement)[movement]
        saturation_per_s = drivers.saturation_per_s(turns.speed_m_s[rows])
        gaps = np.exp(-_CRITICAL_GAP_S * _conflict_per_s(roads, rows, flow))
        gaps *= np.where(turns.cycle_s[rows] > 0, 1.0, _MINOR_ROAD)
        going = turns.priority_share[rows] + turns.yielding_share[rows] * gaps

        before, after = turns.before[rows], turns.after[rows]
        lanes, lane = np.unique(np.column_stack([before, turns.lane[rows]]), axis=0, return_inverse=True)
        lane, wanted_per_s = lane.ravel(), np.bincount(movement, flow)
        going *= _unblocked(turns.open_share[rows], turns.cycle_s[rows] * saturation_per_s, lane, flow)
        service_s = 1 / np.maximum(saturation_per_s * going, 1e-3)
        for _ in range(20):  # drivers pick the emptier of the lanes that go their way
            flow = flow / np.bincount(lane, flow * service_s)[lane]
            flow *= (wanted_per_s / np.bincount(movement, flow))[movement]
        load = np.zeros(edges)
        np.maximum.at(load, lanes[:, 0], np.bincount(lane, flow * service_s))
        self.flow_per_s = np.bincount(before, flow, edges)
        self.hinders = (
            np.bincount(before, flow * (turns.priority_share[rows] < 1), edges) / (self.flow_per_s + 1e-300) > _SOME
        )

        # The way in is open while any signal before it is green.
        slots = np.zeros(edges, np.int64)
        np.bitwise_or.at(slots, after, turns.green_slots[rows])
        open_share = np.where(slots > 0, (slots[:, None] >> np.arange(60) & 1).mean(axis=1), 1.0)
        entering_per_s = np.bincount(after, flow, edges)
        headway_s = np.bincount(after, flow / saturation_per_s, edges) / (entering_per_s + 1e-300)
        lane_per_s = np.where(entering_per_s > 0, 1 / (headway_s + 1e-9), drivers.saturation_per_s(roads.limit_m_s))
        way_in_per_s = roads.network.edges["lanes"].to_numpy() * open_share * lane_per_s
        self.capacity_per_s = np.minimum(way_in_per_s, np.where(load > 0, self.flow_per_s / (load + 1e-300), np.inf))

    def gateway_per_s(self, passes: Passes, number: int, own_per_s: Floats, possible_per_s: Floats) -> float:
        """The flow at which the first street fills that much of a gateway's traffic needs, itself included.

        ``own_per_s`` is that traffic on every edge, and ``possible_per_s`` includes the trips that could join it.
        Other traffic there keeps its room, or its share if that is less.
        """
        own_edges = passes.of_edge == number
        share = own_per_s / (own_per_s[own_edges].max() + 1e-300)
        share[passes.of_edge != NONE] = 0.0  # another gateway has a queue of its own
        share[own_edges] = 1.0
        rows = np.flatnonzero(share >= _NEEDED)
        capacity_per_s, other_per_s = self.capacity_per_s[rows], np.maximum(self.flow_per_s - possible_per_s, 0)[rows]
        left = 1 - other_per_s / np.maximum(capacity_per_s, other_per_s + possible_per_s[rows])
        return max(float((capacity_per_s * np.maximum(left, _LEAST_ROOM) / np.minimum(share[rows], 1)).min()), 1e-3)


def _unblocked(open_share: Floats, per_cycle: Floats, lane: Ints, flow_per_s: Floats) -> Floats:
    """The part of its green that each turn can use, where it shares a lane with turns that have less.

    With a share p of those, (1 − p)/p vehicles pass before one of them stops the lane.
    """
    shortest = np.ones(lane.max(initial=0) + 1)
    np.minimum.at(shortest, lane, open_share)
    blocking = open_share < shortest[lane] + 1e-6
    share = (np.bincount(lane, flow_per_s * blocking) / np.bincount(lane, flow_per_s))[lane]
    usable = shortest[lane] + (1 - share) / share / np.maximum(per_cycle, 1e-9)
    return np.asarray(np.minimum(usable / np.maximum(open_share, 1e-9), 1))


def _conflict_per_s(roads: Roads, rows: Ints, flow_per_s: Floats) -> Floats:
    """For each of those turns, the flow that it yields to: that of other arms which it crosses or merges with."""
    turns = roads.turns
    at = pd.DataFrame(
        {"junction": pd.factorize(roads.network.edges["to_junction"])[0][turns.before[rows]]}
    ).reset_index()
    pairs = at[turns.yielding_share[rows] > 0].merge(at[flow_per_s > 1e-6], on="junction")
    mine, theirs = pairs["index_x"].to_numpy(), pairs["index_y"].to_numpy()
    own, other = rows[mine], rows[theirs]
    crosses = (turns.direction[own] != _RIGHT) & (turns.direction[other] != _RIGHT)
    meets = (turns.before[own] != turns.before[other]) & (turns.green_slots[own] & turns.green_slots[other] != 0)
    meets &= crosses | (turns.after[own] == turns.after[other])
    ranked = np.bincount(at["junction"], turns.priority_share[rows])[pairs["junction"]] > 0
    weight = np.where(ranked, turns.priority_share[other] > 0, 0.5)  # where all yield to their right, about half count
    conflict = np.bincount(
        mine, meets * weight * flow_per_s[theirs] / np.maximum(turns.open_share[other], 0.01), len(rows)
    )
    return np.asarray(np.minimum(conflict, _MOST_CONFLICT_PER_S), float)
