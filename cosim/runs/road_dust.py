"""Resuspension, which needs the whole run's traffic on a street before any step on it can be counted."""

from __future__ import annotations

import numpy as np
import pandas as pd

from cosim.emissions import resuspension
from cosim.emissions.vehicles import Garage
from cosim.runs.settings import ResuspensionSettings
from cosim.samples import Floats, Samples
from cosim.traffic.network import street_numbers


class RoadDust:
    def __init__(self, garage: Garage, settings: ResuspensionSettings, edges: pd.DataFrame) -> None:
        self._garage, self._settings = garage, settings
        self._street_of_edge = street_numbers(edges)
        self._edge_length_m = np.maximum(edges["length_m"].to_numpy(), 0.1)
        self._passes, self._distance_m, self._kg_m = np.zeros((3, self._street_of_edge.max() + 1))
        self._begin_s, self._end_s = np.inf, -np.inf

    def survey(self, samples: Samples) -> None:
        distance_m = self._road_distance_m(samples)
        mass_kg = samples.per_type(lambda vehicle_type: self._garage.vehicle(vehicle_type).mass_kg)
        for sums, values in (
            (self._passes, distance_m / self._edge_length_m[samples.edge]),
            (self._distance_m, distance_m),
            (self._kg_m, distance_m * mass_kg),
        ):
            sums += np.bincount(self._street_of_edge[samples.edge], values, len(sums))
        self._begin_s = min(self._begin_s, samples.time_s.min())
        self._end_s = max(self._end_s, (samples.time_s + samples.step_s).max())

    def pm10_g(self, samples: Samples) -> Floats:
        day_factor = self._settings.day_factor or 86_400 / max(self._end_s - self._begin_s, 1.0)
        silt = self._settings.silt_g_m2 or resuspension.silt_g_m2(self._passes * day_factor)
        g_km = resuspension.pm10_g_km(silt, self._kg_m / np.maximum(self._distance_m, 1e-9))
        return np.asarray(g_km[self._street_of_edge[samples.edge]] * self._road_distance_m(samples) / 1000)

    def _road_distance_m(self, samples: Samples) -> Floats:
        on_tyres = samples.per_type(lambda t: self._garage.vehicle(t).category not in ("rail", "bicycle", "other"))
        return samples.distance_m * on_tyres
