"""Water, snow and ice on a road, hour by hour, from a balance of heat and one of water.

The constants are NORTRIP's (parameter table v12, in metno/NORTRIP_python). The road is open to the sky and unsalted,
and the air above it is neutral.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from math import exp, log

import numpy as np

from cosim.samples import Floats

# What stands in for a quantity that no hour has, and its name and unit for the user.
_STAND_INS = {
    "wind_speed_m_s": (3.0, "wind speed", "3 m/s"),
    "wind_height_m": (10.0, "height of the wind", "10 m"),
    "temperature_c": (10.0, "temperature", "10 °C, so no snow or ice"),
    "humidity_share": (0.75, "humidity", "75 %"),
    "radiation_w_m2": (120.0, "radiation", "120 W/m² by day and night"),
    "cloud_share": (0.5, "cloud cover", "half a sky of cloud"),
}
_SNOWS_BELOW_C = 0.5  # our assumption: NORTRIP is given rain and snow apart
_SPIN_UP_H = 240

_AIR_PA, _AIR_J_KG_K, _STEFAN_W_M2_K4, _ZERO_K = 1e5, 1006.0, 5.67e-8, 273.15
_EVAPORATING_WH_MM, _MELTING_WH_MM = 2.5e6 / 3600, 3.33e5 / 3600  # per m²
_ALBEDO, _SNOW_ALBEDO, _EMISSIVITY = 0.15, 0.4, 0.95
_ROUGHNESS_M, _HEAT_ROUGHNESS_M, _THERMOMETER_M = 0.01, 0.001, 2.0
# A slab as deep as the day's heat reaches, of 2,400 kg/m³, 800 J/kg/K and 2 W/m/K, on ground at its mean of two days.
_DAY_RAD_S = 7.3e-5
_SLAB_J_M2_K = (2400 * 800 * 2 / (2 * _DAY_RAD_S)) ** 0.5
_SLAB_WH_M2_K, _GROUND_W_M2_K, _GROUND_MEMORY_H = _SLAB_J_M2_K / 3600, _SLAB_J_M2_K * _DAY_RAD_S, 48

_FILM_MM = 0.005  # the surface's humidity is 1 − exp(−water / this)
_SPRAYS_ABOVE_MM, _DRAINS_ABOVE_MM, _RUNS_OFF_ABOVE_MM = 0.05, 0.2, 0.6
_DRAINING_PER_H = 1 / 12
_DEEP_SNOW_MM = 3.0  # is white, and is ploughed
_LEFT_BY_PLOUGH_OF_SNOW, _LEFT_BY_PLOUGH_OF_ICE = 0.2, 0.7
_DUST_WITH_SPRAY, _DUST_WITH_DRAINAGE = 0.1, 0.005


@dataclass(frozen=True)
class Traffic:
    light_per_h: Floats  # by hour and street, on all lanes
    heavy_per_h: Floats
    lanes: Floats  # by street
    speed_km_h: Floats  # by street, or by hour and street

    def per_lane(self, light: float, heavy: float) -> Floats:
        """The hour's vehicles on one lane, each counted with its weight."""
        return np.asarray((light * self.light_per_h + heavy * self.heavy_per_h) / self.lanes, float)


@dataclass(frozen=True)
class Wetness:
    """By hour and street, at the hour's end."""

    water_mm: Floats
    frozen_mm: Floats  # snow and ice, as water
    washing_per_h: Floats  # the rate at which spray and drainage take the dust away
    road_temperature_c: Floats


def assumptions(hours: Mapping[str, Floats]) -> list[str]:
    """What `road_water` puts in place of missing weather, in words."""
    said = []
    for name, (_, what, stand_in) in _STAND_INS.items():
        missing = np.isnan(hours[name])
        if missing.all():
            said.append(f"The weather has no {what}: the road's wetness assumes {stand_in}.")
        elif missing.any():
            said.append(
                f"The {what} is missing in {missing.sum():,} of {missing.size:,} hours: "
                "the road's wetness takes it from that hour of the nearest days."
            )
    missing = np.isnan(hours["rain_mm"])
    if not (hours["rain_mm"] > 0).any():
        said.append(
            "The weather has no rain or snow, so only dew wets the road. Hardly any dust is washed away or saved up: "
            "expect too high a mean of road dust, and too low a peak in spring."
        )
    elif missing.any():
        said.append(f"Rain is missing in {missing.sum():,} of {missing.size:,} hours, which are taken to have none.")
    return said


def road_water(hours: Mapping[str, Floats], traffic: Traffic) -> Wetness:
    """The hours follow each other, and the first follows the last. `rain_mm` includes snow, as water."""
    wind_m_s, wind_height_m, air_c, humidity, sun_w_m2, cloud = (
        _filled(hours[name], stand_in)[:, None] for name, (stand_in, _, _) in _STAND_INS.items()
    )
    fallen_mm = np.maximum(np.nan_to_num(hours["rain_mm"]), 0)[:, None]
    speed_km_h, air_k = np.asarray(traffic.speed_km_h, float), air_c + _ZERO_K

    vapour_pa = np.clip(humidity, 0, 1) * 611.2 * np.exp(17.67 * air_c / (air_c + 243.5))
    clear_sky = 0.23 + 0.48 * (vapour_pa / air_k) ** (1 / 8)  # Konzelmann's emissivity
    black_w_m2 = _STEFAN_W_M2_K4 * air_k**4
    longwave_w_m2 = (clear_sky + (0.97 - clear_sky) * cloud**2 - _EMISSIVITY) * black_w_m2
    # A car of 5 m gives 50 W/m² to the road beneath it, and a truck of 15 m gives 150.
    engines_w_m2 = sum(
        w_m2 * np.minimum(traffic.per_lane(*lengths_m) / (1000 * np.maximum(speed_km_h, 1)), 1)
        for w_m2, lengths_m in ((50, (5, 0)), (150, (0, 15)))
    )
    profiles = np.log(np.maximum(wind_height_m, 1) / _ROUGHNESS_M) * log(_THERMOMETER_M / _HEAT_ROUGHNESS_M)
    mixing_m_s = 0.16 * np.maximum(wind_m_s, 0.2) / profiles + traffic.per_lane(0.001, 0.01) * speed_km_h / 12_960
    air_kg_m2_s = _AIR_PA / (287 * air_k) * mixing_m_s

    forcing = np.stack(
        np.broadcast_arrays(
            air_c,
            0.622 * vapour_pa / _AIR_PA,
            np.maximum(sun_w_m2, 0),
            longwave_w_m2 + engines_w_m2,
            _AIR_J_KG_K * air_kg_m2_s + 4 * _EMISSIVITY * black_w_m2 / air_k,
            3600 * air_kg_m2_s,
            traffic.per_lane(2e-5, 1.2e-4) * (np.maximum(speed_km_h - 10, 0) / 70) ** 3,
            fallen_mm,
        ),
        axis=-1,
    )
    states = np.empty((4, *forcing.shape[:2]))
    for street in range(forcing.shape[1]):
        rows = forcing[:, street].tolist()
        states[:, :, street] = np.transpose(_follow(rows[-_SPIN_UP_H:] + rows)[-len(rows) :])
    return Wetness(*states)


def _filled(values: Floats, stand_in: float) -> Floats:
    """A gap is bridged between the same hour of the days around it, which keeps day and night apart."""
    filled = np.array(values, float)
    otherwise = stand_in if np.isnan(filled).all() else np.nanmean(filled)
    for hour in range(24):
        days = filled[hour::24]
        known = np.flatnonzero(~np.isnan(days))
        days[:] = np.interp(np.arange(len(days)), known, days[known], period=len(days)) if len(known) else otherwise
    return filled


def _follow(hours: list[list[float]]) -> list[tuple[float, float, float, float]]:
    """One street's states, as `Wetness` has them. Each hour needs the last, and plain floats are quickest for that."""
    water = snow = ice = 0.0  # in mm
    road_c = ground_c = hours[0][0]
    states = []
    for air_c, vapour_kg_kg, sun_w_m2, other_w_m2, to_air_w_m2_k, air_kg_m2_h, spray_per_h, fallen_mm in hours:
        # An implicit step, first as if the road were dry. `other_w_m2` is for a road as warm as the air.
        gain_w_m2 = sun_w_m2 * (1 - (_SNOW_ALBEDO if snow > _DEEP_SNOW_MM else _ALBEDO)) + other_w_m2
        w_m2_k = _SLAB_WH_M2_K + _GROUND_W_M2_K + to_air_w_m2_k
        road_c = (_SLAB_WH_M2_K * road_c + _GROUND_W_M2_K * ground_c + to_air_w_m2_k * air_c + gain_w_m2) / w_m2_k

        # Evaporation cools the road, which slows it. It ends at the film that is as humid as the air.
        frozen = snow + ice
        a, b = (22.46, 272.62) if road_c < 0 and frozen > water else (17.67, 243.5)  # Magnus', over ice and water
        saturated_kg_kg = 0.622 * 611.2 / _AIR_PA * exp(a * road_c / (road_c + b))
        slowing = air_kg_m2_h * saturated_kg_kg * a * b / (road_c + b) ** 2 * _EVAPORATING_WH_MM / w_m2_k
        film_mm = -_FILM_MM * log(1 - min(vapour_kg_kg / saturated_kg_kg, 0.98))
        held = water + frozen
        gone = min(air_kg_m2_h * (saturated_kg_kg - vapour_kg_kg) / (1 + slowing), held - film_mm)
        road_c -= gone * _EVAPORATING_WH_MM / w_m2_k
        if gone > 0:
            left = 1 - gone / held
            water, snow, ice = water * left, snow * left, ice * left
        elif road_c < 0:
            snow -= gone  # hoar frost
        else:
            water -= gone

        washing_per_h = 0.0
        if water > _SPRAYS_ABOVE_MM:
            washing_per_h = _DUST_WITH_SPRAY * spray_per_h * (1 - _SPRAYS_ABOVE_MM / water)
            water = _SPRAYS_ABOVE_MM + (water - _SPRAYS_ABOVE_MM) * exp(-spray_per_h)
        if water > _DRAINS_ABOVE_MM and water + fallen_mm <= _RUNS_OFF_ABOVE_MM:
            washing_per_h += _DUST_WITH_DRAINAGE * _DRAINING_PER_H
            water = max(water * exp(-_DRAINING_PER_H), _DRAINS_ABOVE_MM)
        if snow > _SPRAYS_ABOVE_MM:
            snow = _SPRAYS_ABOVE_MM + (snow - _SPRAYS_ABOVE_MM) * exp(-spray_per_h)
        if ice > _SPRAYS_ABOVE_MM:
            ice = _SPRAYS_ABOVE_MM + (ice - _SPRAYS_ABOVE_MM) * exp(-spray_per_h / 10)
        if snow + ice > _DEEP_SNOW_MM:
            snow, ice = snow * _LEFT_BY_PLOUGH_OF_SNOW, ice * _LEFT_BY_PLOUGH_OF_ICE

        if air_c < _SNOWS_BELOW_C:
            snow += fallen_mm
        else:
            water += fallen_mm

        # Melting and freezing hold the road at 0 °C while there is anything left to melt or freeze.
        frozen = snow + ice
        if road_c > 0 and frozen > 0:
            melted = min(road_c * w_m2_k / _MELTING_WH_MM, frozen)
            left = 1 - melted / frozen
            water, snow, ice = water + melted, snow * left, ice * left
            road_c -= melted * _MELTING_WH_MM / w_m2_k
        if water > _RUNS_OFF_ABOVE_MM and water > snow:  # snow holds its own weight of water
            run_off = water - max(_RUNS_OFF_ABOVE_MM, snow)
            washing_per_h += _DUST_WITH_DRAINAGE * run_off / (_RUNS_OFF_ABOVE_MM + run_off)
            water -= run_off
        if road_c < 0 and water > 0:
            froze = min(-road_c * w_m2_k / _MELTING_WH_MM, water)
            water, ice = water - froze, ice + froze
            road_c += froze * _MELTING_WH_MM / w_m2_k

        ground_c += (road_c - ground_c) / _GROUND_MEMORY_H
        states.append((water, snow + ice, washing_per_h, road_c))
    return states
