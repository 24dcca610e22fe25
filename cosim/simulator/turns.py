"""The ways from one edge into the next, with their signals and rights of way."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from cosim.files.cache import cached_arrays
from cosim.files.xml_stream import start_tags
from cosim.samples import Bools, Floats, Ints
from cosim.simulator.configuration import Configuration, seconds
from cosim.simulator.lanes import permits
from cosim.simulator.network import Network
from cosim.simulator.references import referenced_files

Phases = list[tuple[float, str]]  # seconds, and a letter for each link
_NEVER = (math.inf, -math.inf)
_HAS_PRIORITY = "MOZ"  # a link's state where no signal decides; at a zipper, drivers take turns


@dataclass(frozen=True)
class Turns:
    """A row for each connection between two lanes. Edges are rows of the network."""

    before: Ints
    after: Ints
    lane: Ints  # of the edge before
    for_cars: Bools
    length_m: Floats  # across the junction
    speed_m_s: Floats
    direction: Ints  # the code of SUMO's letter: s, l, r or t
    priority_share: Floats  # of the time, in which it may go first
    yielding_share: Floats  # in which it may go where there is a gap
    cycle_s: Floats  # 0 without a signal
    green_slots: Ints  # a bit for each sixtieth of the cycle
    closed_from_s: Floats  # to cars, by a rerouter; infinite if never
    closed_until_s: Floats

    @property
    def open_share(self) -> Floats:
        return self.priority_share + self.yielding_share

    def rows_of(self, before: Ints, after: Ints) -> Ints:
        """A turn between each pair of edges, one for cars if there is any; −1 if they do not meet."""
        keys, rows = self._index
        at = np.minimum(np.searchsorted(keys, wanted := before.astype(np.int64) << 32 | after), len(keys) - 1)
        return np.where(keys[at] == wanted, rows[at], -1)

    @cached_property
    def _index(self) -> tuple[Ints, Ints]:
        keys = self.before.astype(np.int64) << 32 | self.after
        order = np.lexsort((self.lane, -self.open_share, ~self.for_cars, keys))
        return np.append(keys[order], np.iinfo(np.int64).max), np.append(order, -1)


def read_turns(configuration: Configuration, network: Network) -> Turns:
    """Of a signal's programs, the last one loaded runs."""
    files = [*configuration.files("net-file"), *configuration.files("additional-files")]
    lit = not configuration.is_set("tls.all-off")
    arrays = cached_arrays(
        "turns",
        [Path(__file__), str(lit), *files, *referenced_files(configuration.files("additional-files"))],
        lambda: _read(files, network, lit),
    )
    return Turns(**arrays)


def _read(files: Sequence[Path], network: Network, lit: bool) -> dict[str, np.ndarray]:
    lanes: dict[str, dict[str, str]] = {}
    connections: list[dict[str, str]] = []
    programs: dict[str, Phases] = {}
    signal, phases = "", Phases()
    interval_s, closed_s = _NEVER, dict[str, tuple[float, float]]()
    for tag, found in (pair for path in files for pair in _tags(path)):
        if tag == "lane" and "speed" in found:
            lanes[found["id"]] = found
        elif tag == "connection" and "fromLane" in found:
            connections.append(found)
        elif tag == "tlLogic":
            signal, phases = found["id"], []
        elif tag == "phase" and "state" in found:
            phases.append((seconds(found["duration"]), found["state"]))
            programs[signal] = phases
        elif tag == "interval":
            interval_s = seconds(found.get("begin", "0")), seconds(found["end"]) if "end" in found else math.inf
        elif tag == "closingReroute" and not permits(found, "passenger"):
            closed_s[found["id"]] = interval_s
    edge_row = {edge: row for row, edge in enumerate(network.edges["edge_id"])}
    onward = {f"{c['from']}_{c['fromLane']}": c["via"] for c in connections if c["from"][0] == ":" and "via" in c}
    rows = []
    for found in connections:
        if found["from"][0] == ":" or found["from"] not in edge_row or found["to"] not in edge_row:
            continue
        ends = [lanes[f"{found[end]}_{found[f'{end}Lane']}"] for end in ("from", "to")]
        inner = [lanes[lane] for lane in (found.get("via"), onward.get(found.get("via", ""))) if lane in lanes]
        rows.append(
            (
                edge_row[found["from"]],
                edge_row[found["to"]],
                int(found["fromLane"]),
                all(permits(part, "passenger") for part in (*ends, *inner, found)),
                sum(float(lane["length"]) for lane in inner),
                max(min(float(lane["speed"]) for lane in (*ends, *inner)), 0.1),
                ord(found.get("dir", "s").lower()[0]),
                *_right_of_way(found, programs.get(found.get("tl", "")) if lit else None),
                *closed_s.get(found["to"], _NEVER),
            )
        )
    kinds = (np.intp, np.intp, np.intp, bool, float, float, np.intp, float, float, float, np.int64, float, float)
    table = pd.DataFrame(rows, columns=list(Turns.__dataclass_fields__), dtype=object)
    return {str(name): table[name].to_numpy(dtype=kind) for name, kind in zip(table, kinds, strict=True)}


def _tags(path: Path) -> Iterator[tuple[str, dict[str, str]]]:
    for tag, found in start_tags(path):
        if tag == "include":
            yield from _tags(path.parent / found["href"])
        else:
            yield tag, found


def _right_of_way(connection: dict[str, str], phases: Phases | None) -> tuple[float, float, float, int]:
    link = int(connection.get("linkIndex", -1))
    if not phases or not 0 <= link < len(phases[0][1]) or not (cycle_s := sum(time_s for time_s, _ in phases)):
        first = connection.get("state", "M") in _HAS_PRIORITY
        return float(first), float(not first), 0.0, (1 << 60) - 1
    ends_s, letters = np.cumsum([time_s for time_s, _ in phases]), [state[link] for _, state in phases]
    priority, yielding = (
        sum(time_s for time_s, state in phases if state[link] in green) / cycle_s for green in ("GO", "gso")
    )
    at_slot = np.searchsorted(ends_s, (np.arange(60) + 0.5) * cycle_s / 60)
    return (
        priority,
        yielding,
        cycle_s,
        sum(1 << slot for slot, phase in enumerate(at_slot) if letters[phase] in "GOgso"),
    )
