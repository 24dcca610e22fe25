"""Tyre, brake and road wear: the EMEP/EEA guidebook's Tier 2 method.

mass = distance × TSP factor × speed correction × size fraction
"""

from __future__ import annotations

from functools import partial

import numpy as np

from cosim.emissions.fleet import category
from cosim.samples import Floats, Samples, VehicleType

SOURCES = ("tyre", "brake", "road")
# Shares of total suspended particles. The guidebook gives no fine fractions for road wear.
SIZE_FRACTIONS = {
    "tyre": {"TSP": 1.0, "PM10": 0.60, "PM2.5": 0.42, "PM1": 0.06, "PM0.1": 0.048},
    "brake": {"TSP": 1.0, "PM10": 0.98, "PM2.5": 0.39, "PM1": 0.10, "PM0.1": 0.08},
    "road": {"TSP": 1.0, "PM10": 0.50, "PM2.5": 0.27},
}
_LIGHT_TSP_G_KM = {
    "two_wheeler": {"tyre": 0.0046, "brake": 0.0037, "road": 0.006},
    "car": {"tyre": 0.0107, "brake": 0.0075, "road": 0.015},
    "van": {"tyre": 0.0169, "brake": 0.0117, "road": 0.015},
}
LOAD_FACTOR = 0.5


def tsp_g_km(source: str, vehicle_type: VehicleType) -> float:
    """The factor before its speed correction. Zero for what the guidebook does not cover: rail, bicycles, ships."""
    kind = category(vehicle_type)
    if kind in ("truck", "bus"):
        axles = 5 if vehicle_type.vehicle_class == "trailer" else 2
        car = _LIGHT_TSP_G_KM["car"]
        return {
            "tyre": axles / 2 * (1.41 + 1.38 * LOAD_FACTOR) * car["tyre"],
            "brake": 3.13 * (1 + 0.79 * LOAD_FACTOR) * car["brake"],
            "road": 0.076,
        }[source]
    return _LIGHT_TSP_G_KM[kind][source] if kind in _LIGHT_TSP_G_KM else 0.0


def speed_correction(source: str, trip_speed_m_s: Floats) -> Floats:
    """By the mean speed of the whole trip, which is what the guidebook's factors were derived for."""
    km_h = trip_speed_m_s * 3.6
    if source == "tyre":
        return np.where(km_h < 40, 1.39, np.where(km_h <= 90, 1.78 - 0.00974 * km_h, 0.902))
    if source == "brake":
        return np.where(km_h < 40, 1.67, np.where(km_h <= 95, 2.75 - 0.027 * km_h, 0.185))
    return np.ones_like(km_h)


def tsp_g(source: str, samples: Samples) -> Floats:
    """Each sample's wear, spread evenly over distance."""
    factor = samples.per_type(partial(tsp_g_km, source))
    return samples.distance_m / 1000 * factor * speed_correction(source, samples.trip_speed_m_s)
