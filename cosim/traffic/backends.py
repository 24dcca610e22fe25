"""The two ways to speak TraCI, each with its cheapest way to read every vehicle."""

from __future__ import annotations

import subprocess
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, Protocol

import numpy as np

from cosim.samples import Floats

_CONNECT_POLL_S = 0.02


@dataclass(slots=True)
class Reading:
    """One step's vehicles, in SUMO's order."""

    ids: Sequence[str]
    speed_m_s: Floats
    acceleration_m_s2: Floats
    slope_deg: Floats
    position_m: Floats  # x and y in turn
    edge_ids: Sequence[str]


class Connection(Protocol):
    api: Any  # the TraCI domains: api.vehicle, api.simulation

    def step(self) -> Reading:
        """Advance SUMO by a step."""

    def close(self) -> None: ...


class InProcess:
    """libsumo. Mapping its getters over the ids costs less than its subscriptions."""

    def __init__(self, command: list[str]) -> None:
        import libsumo

        self.api = libsumo
        libsumo.start(command)

    def step(self) -> Reading:
        self.api.simulationStep()
        vehicle = self.api.vehicle
        ids = vehicle.getIDList()

        def column(getter: Callable[[str], float]) -> Floats:
            return np.fromiter(map(getter, ids), np.float64, len(ids))

        return Reading(
            ids,
            column(vehicle.getSpeed),
            column(vehicle.getAcceleration),
            column(vehicle.getSlope),
            np.fromiter(chain.from_iterable(map(vehicle.getPosition, ids)), np.float64, 2 * len(ids)),
            list(map(vehicle.getRoadID, ids)),
        )

    def close(self) -> None:
        self.api.close()


class OverSocket:
    """traci, to a SUMO process of its own. Subscriptions bring a whole step in one reply."""

    def __init__(self, command: list[str]) -> None:
        import traci
        from sumolib.miscutils import getFreeSocketPort
        from traci import constants

        port = getFreeSocketPort()
        self._process = subprocess.Popen([*command, "--remote-port", str(port)], stdin=subprocess.DEVNULL)
        while True:
            try:
                self.api = traci.connect(port, numRetries=0, host="127.0.0.1")
                break
            except traci.FatalTraCIError:
                if self._process.poll() is not None:
                    raise
                time.sleep(_CONNECT_POLL_S)
        self._variables = (
            constants.VAR_SPEED,
            constants.VAR_ACCELERATION,
            constants.VAR_SLOPE,
            constants.VAR_POSITION,
            constants.VAR_ROAD_ID,
        )

    def step(self) -> Reading:
        self.api.simulationStep()
        vehicle = self.api.vehicle
        ids = vehicle.getIDList()
        results = vehicle.getAllSubscriptionResults()
        for new in [name for name in ids if not results.get(name)]:
            vehicle.subscribe(new, self._variables)
        speed, acceleration, slope, position, edge_ids = (
            [results[name][variable] for name in ids] for variable in self._variables
        )
        return Reading(ids, np.array(speed), np.array(acceleration), np.array(slope), np.ravel(position), edge_ids)

    def close(self) -> None:
        try:
            self.api.close()
        finally:
            self._process.wait()
