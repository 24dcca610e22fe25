"""The streets that cars may use, as links from one choice of way to the next, however they are cut into edges."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from cosim.errors import InputError
from cosim.files.xml_stream import start_tags
from cosim.simulator.lanes import permits
from cosim.simulator.network import Network, read_network

VEHICLE_CLASSES = ("passenger", "delivery", "truck", "bus", "motorcycle")
_GIVING_WAY = ("m", "=", "s", "w")
# Our own round figures for what a lane carries in an hour without a jam.
_FREE_H, _AT_A_SIGNAL_H, _GIVING_WAY_H = 1400.0, 600.0, 300.0


@dataclass(frozen=True)
class Links:
    """Numbered by where they lie, so that no result depends on edges' ids."""

    network: Network
    edges: list[list[str]]
    of_edge: Mapping[str, int]
    table: pd.DataFrame  # length_m, speed_m_s, lanes, capacity_h
    lines: NDArray[Any]
    turns: pd.DataFrame  # source, target, is_back, capacity_h
    open_turns: Mapping[str, set[tuple[str, str]]]  # between edges, by vClass
    connections: pd.DataFrame  # open to cars: from, to, lane, is_back, gives_way, signal, index

    def edges_of(self, route: tuple[int, ...]) -> list[str]:
        return [edge for link in route for edge in self.edges[link]]

    def is_open(self, route: tuple[int, ...], vehicle_class: str) -> bool:
        return self.open_turns[vehicle_class].issuperset(pairwise(self.edges_of(route)))


def read_links(network_file: Path) -> Links:
    network = read_network([network_file])
    open_turns, lanes, connections = _open_turns(network_file)
    edges = network.edges[~network.edges["is_junction"]].set_index("edge_id")
    turns = sorted(open_turns["passenger"])
    if not turns:
        raise InputError(f"{network_file.name} has no streets that reach each other by car. Choose a larger area.")
    backs = set(connections.loc[connections["is_back"], ["from", "to"]].itertuples(index=False, name=None))
    chains = _chains(sorted(set(lanes).intersection(edges.index)), [turn for turn in turns if turn not in backs])
    points = {name: np.column_stack(line) for name, *line in edges[["x_m", "y_m"]].itertuples()}
    chains.sort(key=lambda chain: (*points[chain[0]][0].round(), *points[chain[-1]][-1].round()))
    of_edge = {edge: link for link, chain in enumerate(chains) for edge in chain}
    own = edges.loc[list(of_edge)].assign(link=list(of_edge.values()), lanes=[lanes[edge] for edge in of_edge])
    each = own.assign(time_s=own["length_m"] / own["speed_limit_m_s"]).groupby("link")
    lines = np.array([shapely.LineString(np.vstack([points[edge] for edge in chain])) for chain in chains])
    table = pd.DataFrame(
        {
            "length_m": (shapely.length(lines) / 5).round().clip(1) * 5,
            "speed_m_s": (each["length_m"].sum() / each["time_s"].sum()).round(1),
            "lanes": each["lanes"].max(),
        }
    )
    lane_h = np.select(
        [connections["signal"] != "", connections["gives_way"]], [_AT_A_SIGNAL_H, _GIVING_WAY_H], _FREE_H
    )
    by_lane = connections.assign(capacity_h=lane_h).drop_duplicates(["lane", "to"])
    of_turn_h = by_lane.groupby(["from", "to"])["capacity_h"].sum().to_dict()
    of_edge_h = by_lane.groupby(["from", "lane"])["capacity_h"].max().groupby("from").sum().to_dict()
    table["capacity_h"] = [of_edge_h.get(chain[-1], np.inf) for chain in chains]
    between = [
        (of_edge[a], of_edge[b], (a, b) in backs, of_turn_h[a, b])
        for a, b in turns
        if a == chains[of_edge[a]][-1] and b == chains[of_edge[b]][0]
    ]
    joined = pd.DataFrame(sorted(between), columns=["source", "target", "is_back", "capacity_h"])
    return Links(
        network,
        chains,
        of_edge,
        table,
        lines,
        joined.astype({"source": int, "target": int, "is_back": bool}),
        open_turns,
        connections,
    )


def _open_turns(network_file: Path) -> tuple[dict[str, set[tuple[str, str]]], dict[str, int], pd.DataFrame]:
    """Also how many lanes each edge has for cars, and their connections."""
    rows = []
    turns: dict[str, set[tuple[str, str]]] = {name: set() for name in VEHICLE_CLASSES}
    open_to: dict[str, set[str]] = {}
    lanes: dict[str, int] = defaultdict(int)
    for tag, found in start_tags(network_file):
        if tag == "lane" and not found["id"].startswith(":"):
            open_to[found["id"]] = {name for name in VEHICLE_CLASSES if permits(found, name)}
            if "passenger" in open_to[found["id"]]:
                lanes[found["id"].rpartition("_")[0]] += 1
        elif tag == "connection":
            before, after = (open_to.get(f"{found[end]}_{found[end + 'Lane']}", set()) for end in ("from", "to"))
            for name in before & after:
                if permits(found, name):
                    turns[name].add((found["from"], found["to"]))
                    if name == "passenger":
                        kind = found.get("dir") in ("t", "T"), found.get("state") in _GIVING_WAY
                        control = found.get("tl", ""), int(found.get("linkIndex", -1))
                        rows.append(
                            (found["from"], found["to"], f"{found['from']}_{found['fromLane']}", *kind, *control)
                        )
    return turns, lanes, pd.DataFrame(rows, columns=["from", "to", "lane", "is_back", "gives_way", "signal", "index"])


def _chains(edges: list[str], turns: list[tuple[str, str]]) -> list[list[str]]:
    """Edges that follow each other with no way in or out between them."""
    table = pd.DataFrame(turns, columns=["a", "b"])
    only = table[~table["a"].duplicated(keep=False) & ~table["b"].duplicated(keep=False)]
    after = dict(zip(only["a"], only["b"], strict=True))
    followers, seen, chains = set(after.values()), set(), []
    for first in sorted(edges, key=followers.__contains__):  # what is left at the end are rings
        chain, edge = [], first
        while edge and edge not in seen:
            seen.add(edge)
            chain.append(edge)
            edge = after.get(edge, "")
        if chain:
            chains.append(chain)
    return chains
