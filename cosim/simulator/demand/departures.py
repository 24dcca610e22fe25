"""A process in which SUMO starts a scenario's vehicles, and each is noted and taken off the road at once.

So the draws are those of a real run, and the roads stay empty. Only a vehicle that a person needs drives on.
"""

from __future__ import annotations

import json
import sys
from array import array
from dataclasses import asdict, dataclass
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from cosim.files.xml_stream import start_tags
from cosim.simulator import bindings
from cosim.simulator.type_description import TypeReader

_STOP_IS_PARKING = 1
_DEPARTED, _PENDING, _EXPECTED = 0x74, 0x94, 0x7D  # TraCI's variables of a simulation
_RIDING = 3  # the stage of a person who rides, or waits to
_LOOK_EVERY_S = 600
_COLUMNS = ("depart_s", "type_index", "stop_s", "length_m", "keeps_route")


@dataclass(frozen=True)
class Task:
    backend: str
    folders: list[str]
    sumo: str
    end_s: float
    last_start_s: float  # as the files have it
    most_vehicles: int
    has_persons: bool
    ridden: list[str]


class Departures:
    def __init__(self, api: Any, task: Task) -> None:
        self._api, self._task, self._ridden = api, task, set(task.ridden)
        self._reader = TypeReader(api)
        self._edge_m, self._crossings_m = cache(self._read_edge_m), cache(self._read_crossings_m)
        self._edges: dict[str, int] = {}
        self._route_edges, self._route_starts = array("i"), array("q", [0])
        self._rows: list[list[float]] = []
        self._type_index: dict[str, int] = {}
        self._types: list[dict[str, Any]] = []
        self._left_to_drive: dict[str, int] = {}  # and their rows

    def collect(self) -> None:
        simulation, vehicles = self._api.simulation, self._api.vehicle
        for name in vehicles.getIDList():  # of a loaded state
            vehicles.remove(name)
        now_s, step_s = simulation.getTime(), simulation.getDeltaT()
        look_s = self._task.last_start_s + _LOOK_EVERY_S
        simulation.subscribe([_DEPARTED, _PENDING, _EXPECTED])
        while now_s < self._task.end_s and len(self._rows) <= self._task.most_vehicles:
            self._api.simulationStep()
            news = simulation.getSubscriptionResults()
            for name in news[_DEPARTED]:
                self._take(name, now_s, departed=True)
            for name in news[_PENDING]:
                self._take(name, now_s, departed=False)
            if not news[_EXPECTED]:
                break
            if now_s > look_s:
                if self._only_waiting_is_left():
                    break
                look_s += _LOOK_EVERY_S
            now_s = round(now_s + step_s, 3)

    def _only_waiting_is_left(self) -> bool:
        """For a person, a ride or a customer who never comes. Left to itself, SUMO would end here too."""
        persons, vehicles = self._api.person, self._api.vehicle
        return all(persons.getStage(name).type == _RIDING for name in persons.getIDList()) and all(
            self._is_taxi(name) and not vehicles.getPersonIDList(name) and not vehicles.getSpeed(name)
            for name in vehicles.getIDList()
        )

    def _take(self, name: str, now_s: float, departed: bool) -> None:
        vehicles = self._api.vehicle
        if name in self._left_to_drive:
            return
        chooses = vehicles.getParameter(name, "has.rerouting.device") == "true"
        is_valid = vehicles.isRouteValid(name)
        # SUMO puts off routing a vehicle that has no room to start. A given route may lead over a closed edge.
        if not is_valid or (chooses and not departed):
            vehicles.rerouteTraveltime(name, False)
            is_valid = vehicles.isRouteValid(name)
        if is_valid or departed:
            self._note(name, now_s, departed, chooses)
            if self._task.has_persons and self._is_needed(name):
                self._left_to_drive[name] = len(self._rows) - 1
                return
        vehicles.remove(name)

    def _is_needed(self, name: str) -> bool:
        vehicles = self._api.vehicle
        is_named = name in self._ridden or name.rpartition(".")[0] in self._ridden
        return bool(is_named or vehicles.getLine(name) or vehicles.getPersonIDList(name) or self._is_taxi(name))

    def _is_taxi(self, name: str) -> bool:
        return bool(self._api.vehicle.getParameter(name, "has.taxi.device") == "true")

    def _note(self, name: str, now_s: float, departed: bool, chooses: bool) -> None:
        vehicles = self._api.vehicle
        route, type_id = vehicles.getRoute(name), vehicles.getTypeID(name)

        def given(key: str) -> str:
            return str(vehicles.getParameter(name, f"cosim.{key}"))

        first = vehicles.getRouteIndex(name) if departed else _index(given("departEdge"), 0)
        route = route[first : _index(given("arrivalEdge"), len(route)) + 1]
        route = [edge for edge in route if self._edge_m(edge)]
        if departed:
            start_m = vehicles.getLanePosition(name)
        else:
            start_m = _position_m(given("departPos"), self._edge_m(route[0]), vehicles.getLength(name))
        last_m = self._edge_m(route[-1])
        length_m = sum(self._edge_m(a) + self._crossings_m(a).get(b, 0.0) for a, b in pairwise(route))
        length_m += _position_m(given("arrivalPos"), last_m, last_m) - start_m
        stops = vehicles.getStops(name)
        stop_s = sum(max(stop.duration, 0) for stop in stops if not stop.stopFlags & _STOP_IS_PARKING)
        keeps_route = not chooses or bool(stops or vehicles.getVia(name)) or len(set(route)) < len(route)
        self._rows.append([now_s, self._type(type_id), stop_s, max(length_m, 0), keeps_route])
        self._route_edges.extend(self._edges.setdefault(edge, len(self._edges)) for edge in route)
        self._route_starts.append(len(self._route_edges))

    def _type(self, type_id: str) -> int:
        if (name := type_id.partition("@")[0]) not in self._type_index:
            types = self._api.vehicletype
            self._type_index[name] = len(self._types)
            driving = {
                "max_speed_m_s": types.getMaxSpeed(type_id),
                "speed_factor": types.getSpeedFactor(type_id),
                "space_m": types.getLength(type_id) + types.getMinGap(type_id),
                "headway_s": types.getTau(type_id),
                "acceleration_m_s2": types.getAccel(type_id),
            }
            self._types.append({"type": asdict(self._reader.describe(type_id)), "driving": driving})
        return self._type_index[name]

    def _read_edge_m(self, edge: str) -> float:
        """0 for the way into or out of a TAZ."""
        return float(self._api.lane.getLength(f"{edge}_0")) if self._api.edge.getLaneNumber(edge) else 0.0

    def _read_crossings_m(self, edge: str) -> dict[str, float]:
        """The way through the junction to each next edge."""
        lanes, found = self._api.lane, dict[str, float]()
        for number in range(self._api.edge.getLaneNumber(edge)):
            for link in lanes.getLinks(f"{edge}_{number}"):
                inner, length_m = link[4], 0.0
                while inner:
                    length_m += lanes.getLength(inner)
                    inner = lanes.getLinks(inner)[0][4]
                found.setdefault(link[0].rpartition("_")[0], length_m)
        return found

    def correct_lengths(self, tripinfo: Path) -> None:
        """Where a person's car stops, and where a taxi goes, shows only once they have driven."""
        length = _COLUMNS.index("length_m")
        for tag, found in start_tags(tripinfo):
            if tag == "tripinfo" and found["id"] in self._left_to_drive:
                row, driven_m = self._rows[self._left_to_drive[found["id"]]], float(found["routeLength"])
                row[length] = max(row[length], driven_m) if found["arrival"].startswith("-") else driven_m

    def save(self, path: Path) -> None:
        rest = {"edges": list(self._edges), "types": self._types}
        arrays: dict[str, Any] = dict(zip(_COLUMNS, np.array(self._rows).reshape(-1, len(_COLUMNS)).T, strict=True))
        arrays |= {"route_edges": np.array(self._route_edges), "route_starts": np.array(self._route_starts)}
        np.savez(path, rest=np.frombuffer(json.dumps(rest).encode(), np.uint8), **arrays)


def _index(written: str, default: int) -> int:
    return int(written) if written.isdigit() else default


def _position_m(written: str, edge_m: float, default_m: float) -> float:
    try:
        position_m = float(written)
    except ValueError:
        return edge_m / 2 if written.startswith(("random", "center")) else min(default_m, edge_m)
    return min(position_m, edge_m) if position_m >= 0 else max(edge_m + position_m, 0)


def _main(task: Task) -> None:
    api = bindings.load(task.backend, task.folders)
    outputs = ["--tripinfo-output", "trips.xml", "--tripinfo-output.write-unfinished"] * task.has_persons
    try:
        api.start([task.sumo, "-c", "demand.sumocfg", *outputs])
        departures = Departures(api, task)
        departures.collect()
    except (api.TraCIException, api.FatalTraCIError) as error:
        sys.exit(f"Error: {error}")
    api.close()
    if outputs:
        departures.correct_lengths(Path("trips.xml"))
    departures.save(Path("departures.npz"))


if __name__ == "__main__":
    _main(Task(**json.loads(Path("task.json").read_bytes())))
