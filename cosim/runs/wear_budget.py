"""Each trip's guidebook wear, shared among its steps by where it is made."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from cosim.emissions.road_load import Motion
from cosim.emissions.vehicles import Garage
from cosim.emissions.wear import SOURCES, Factors, speed_correction, tsp_mg_km
from cosim.runs.per_vehicle import PerVehicle
from cosim.runs.settings import WearSettings
from cosim.samples import Floats, Samples, VehicleType

# A trip with less than this (a car that stops from walking pace) has not braked, and its brake wear is spread evenly.
_LEAST_WORK_J_KG = 0.5


class WearBudget:
    def __init__(self, garage: Garage, settings: WearSettings) -> None:
        self._garage = garage
        self._settings = settings
        self._factors = lru_cache(maxsize=None)(self._factors_of)
        self._placed = SOURCES[:2] if settings.placement == "work" else ()
        self._trip_g = {source: PerVehicle() for source in self._placed}
        self._trip_work_j_kg = {source: PerVehicle() for source in self._placed}

    def survey(self, samples: Samples) -> None:
        for source, work_j_kg in self._work_j_kg(samples).items():
            self._trip_g[source].add(samples, self._uncorrected_g(source, samples))
            self._trip_work_j_kg[source].add(samples, work_j_kg)

    def tsp_g(self, samples: Samples) -> list[Floats]:
        """A column for each source."""
        vehicles, trip_speed_m_s = (
            samples.vehicle[samples.vehicle_starts],
            samples.trip_speed_m_s[samples.vehicle_starts],
        )
        work_j_kg = self._work_j_kg(samples)
        columns = []
        for source in SOURCES:
            correction = speed_correction(source, trip_speed_m_s)
            by_work_g: Floats | float = 0.0
            if source in work_j_kg:
                trip_work = self._trip_work_j_kg[source][vehicles]
                worked = trip_work >= _LEAST_WORK_J_KG
                g_per_work = (
                    correction * self._trip_g[source][vehicles] * worked / np.maximum(trip_work, _LEAST_WORK_J_KG)
                )
                by_work_g = work_j_kg[source] * samples.spread(g_per_work)
                correction = correction * ~worked
            columns.append(by_work_g + self._uncorrected_g(source, samples) * samples.spread(correction))
        return columns

    def _factors_of(self, vehicle_type: VehicleType) -> Factors:
        return tsp_mg_km(self._garage.vehicle(vehicle_type), vehicle_type.emission_class, self._settings.edition)

    def _uncorrected_g(self, source: str, samples: Samples) -> Floats:
        index = SOURCES.index(source)
        return samples.distance_m * samples.per_type(lambda vehicle_type: self._factors(vehicle_type)[index] * 1e-6)

    def _work_j_kg(self, samples: Samples) -> dict[str, Floats]:
        if not self._placed:
            return {}
        tyre_w_kg, brake_w_kg = np.zeros((2, len(samples)))
        for vehicle, rows in samples.groups(self._garage.vehicle):
            motion = Motion.of(vehicle, samples, rows)
            tyre_w_kg[rows] = motion.tyre_power_w() / vehicle.mass_kg
            brake_w_kg[rows] = motion.friction_brake_w() / vehicle.mass_kg
        return {"tyre": tyre_w_kg * samples.step_s, "brake": brake_w_kg * samples.step_s}
