"""Steps SUMO and gathers each step's vehicles into columns."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim.samples import Ints
from cosim.traffic.backends import Connection
from cosim.traffic.engines import Engines
from cosim.traffic.protocol import PLACED, Columns, News, Started
from cosim.traffic.roster import Roster

# SUMO's own rates are read for every step at first, so that short runs are checked too, and then now and again.
CHECK_FIRST_SAMPLES = 2000
CHECK_EVERY_STEPS = 97  # a prime, out of step with signal cycles
_RATE_GETTERS = (
    "getCO2Emission",
    "getCOEmission",
    "getHCEmission",
    "getNOxEmission",
    "getPMxEmission",
    "getFuelConsumption",
    "getElectricityConsumption",
)


class Recorder:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._api = connection.api
        simulation = self._api.simulation
        end_s = simulation.getEndTime()
        self.started = Started(
            simulation.getTime(),
            end_s if end_s >= 0 else None,
            simulation.getDeltaT(),
            simulation.getOption("mesosim") == "true",
        )
        self.time_s = self.started.begin_s  # of the next step
        self.buffered_samples = 0
        self._steps = 0
        self._checked_samples = 0
        self._engines = Engines(self._api, self.started.step_s)
        self._roster = Roster(self._api, self._engines)
        self._type_of_vehicle = np.zeros(1024, np.int32)
        self._edge_numbers: defaultdict[str, int] = defaultdict(lambda: len(self._edge_numbers))
        self._edges_reported = 0
        self._parts: defaultdict[str, list[NDArray[Any]]] = defaultdict(list)
        for name in self._api.vehicle.getIDList():  # from a saved state
            self._roster.admit(name)
        self._loaded = list(self._roster.number)

    @property
    def vehicles(self) -> int:
        return len(self._roster.number)

    def is_done(self) -> bool:
        if self.started.end_s is not None:
            return self.time_s >= self.started.end_s
        return self._steps > 0 and not self._api.simulation.getMinExpectedNumber()

    def step(self) -> None:
        reading = self._connection.step()
        placed = self._follow_events(reading.ids)
        if count := len(reading.ids):
            vehicle = np.fromiter(map(self._roster.number.__getitem__, reading.ids), np.int32, count)
            if not self.started.mesoscopic and (
                self._checked_samples < CHECK_FIRST_SAMPLES or self._steps % CHECK_EVERY_STEPS == 0
            ):
                self._read_sumo_rates(reading.ids)
            for name, values in (
                ("time_s", np.full(count, self.time_s)),
                ("vehicle", vehicle),
                ("type", self._types_of(vehicle)),
                ("speed_m_s", reading.speed_m_s),
                ("acceleration_m_s2", reading.acceleration_m_s2),
                ("slope_deg", reading.slope_deg),
                ("position_m", reading.position_m),
                ("edge", np.fromiter(map(self._edge_numbers.__getitem__, reading.edge_ids), np.int32, count)),
                ("state", self._states(reading.ids, placed)),
            ):
                self._parts[name].append(values)
            self.buffered_samples += count
        self._steps += 1
        self.time_s = round(self.started.begin_s + self._steps * self.started.step_s, 3)

    def drain(self) -> tuple[Columns, News]:
        """The samples and the news since the last call."""
        columns = {name: np.concatenate(parts) for name, parts in self._parts.items()}
        self._parts.clear()
        self.buffered_samples = 0
        news, self._roster.news = self._roster.news, News()
        news.edge_ids = list(self._edge_numbers)[self._edges_reported :]
        self._edges_reported = len(self._edge_numbers)
        return columns, news

    def unfinished(self) -> dict[int, tuple[str, float]]:
        """Where each vehicle on the road is bound, and how far that is."""
        vehicle, found = self._api.vehicle, {}
        for name in vehicle.getIDList():
            destination = vehicle.getRoute(name)[-1]
            to_go_m = vehicle.getDrivingDistance(name, destination, self._api.lane.getLength(f"{destination}_0"))
            found[self._roster.number[name]] = destination, max(to_go_m, 0.0)
        return found

    def _follow_events(self, visible: Sequence[str]) -> list[str]:
        """Bring the roster and the engines up to date; return the vehicles that were put on the road."""
        simulation, roster = self._api.simulation, self._roster
        teleporting = simulation.getStartingTeleportIDList()
        roster.news.teleports += [roster.number[name] for name in teleporting if name in roster.number]
        for name in simulation.getArrivedIDList():
            roster.release(name, self.time_s)
        departed = [name for name in visible if name not in roster.number]
        for name in departed:
            roster.admit(name)
        roster.follow_types(visible)
        stopping = [*simulation.getStopStartingVehiclesIDList(), *self._loaded]
        self._engines.update(departed, stopping, list(simulation.getStopEndingVehiclesIDList()))
        self._loaded = []
        return [*departed, *simulation.getEndingTeleportIDList()]

    def _types_of(self, vehicle: Ints) -> Ints:
        if self._roster.count > len(self._type_of_vehicle):
            self._type_of_vehicle = np.resize(self._type_of_vehicle, 2 * self._roster.count)
        for number, type_number in self._roster.type_changes:
            self._type_of_vehicle[number] = type_number
        self._roster.type_changes.clear()
        return self._type_of_vehicle[vehicle]

    def _states(self, names: Sequence[str], placed: list[str]) -> NDArray[np.uint8]:
        states = np.zeros(len(names), np.uint8)
        if marks := [*self._engines.switched_off(), *((name, PLACED) for name in placed)]:
            row_of = dict(zip(names, range(len(names)), strict=True))
            for name, bits in marks:
                if name in row_of:
                    states[row_of[name]] |= bits
        return states

    def _read_sumo_rates(self, names: Sequence[str]) -> None:
        rates = [list(map(getattr(self._api.vehicle, getter), names)) for getter in _RATE_GETTERS]
        self._parts["checked_row"].append(self.buffered_samples + np.arange(len(names)))
        self._parts["checked_rates"].append(np.array(rates).T)
        self._checked_samples += len(names)
