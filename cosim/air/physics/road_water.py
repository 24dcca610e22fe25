"""Water, snow and ice on a road, hour by hour, from a balance of heat and one of water.

The constants are NORTRIP's (parameter table v12, in metno/NORTRIP_python). The road is open to the sky, is ploughed
and salted as the weather asks, and has neutral air above it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from math import exp, log, sqrt

import numpy as np

from cosim.air.physics import road_salt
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
_SPIN_UP_H = 2400  # the year's end, gone through first: salt lasts for weeks

_AIR_PA, _AIR_J_KG_K, _STEFAN_W_M2_K4, _ZERO_K = 1e5, 1006.0, 5.67e-8, 273.15
_EVAPORATING_WH_MM, _MELTING_WH_MM = 2.5e6 / 3600, 3.33e5 / 3600  # per m²
_ALBEDO, _SNOW_ALBEDO, _EMISSIVITY = 0.15, 0.4, 0.95
_ROUGHNESS_M, _HEAT_ROUGHNESS_M, _THERMOMETER_M = 0.01, 0.001, 2.0
# A slab as deep as the day's heat reaches, of 2,400 kg/m³, 800 J/kg/K and 2 W/m/K, on ground at its mean of two days.
_DAY_RAD_S = 7.3e-5
_SLAB_J_M2_K = sqrt(2400 * 800 * 2 / (2 * _DAY_RAD_S))
_SLAB_WH_M2_K, _GROUND_W_M2_K, _GROUND_MEMORY_H = _SLAB_J_M2_K / 3600, _SLAB_J_M2_K * _DAY_RAD_S, 48

_FILM_MM = 0.005  # the surface's humidity is 1 − exp(−water / this)
_SPRAYS_ABOVE_MM, _DRAINS_ABOVE_MM, _RUNS_OFF_ABOVE_MM = 0.05, 0.2, 0.6
_DRAINING_PER_H = 1 / 12
_DRY_BELOW_MM, _TRACE_G_M2 = 0.02, 0.001
_DEEP_SNOW_MM = 3.0  # is white, and is ploughed
_SNOW_AFTER_PLOUGH, _ICE_AFTER_PLOUGH, _SALT_AFTER_PLOUGH = 0.2, 0.7, 0.7
_DUST_WITH_SPRAY, _DUST_WITH_DRAINAGE = 0.1, 0.005  # how readily it goes with the water; salt has 1
_LIFTED_BY_LIGHT, _LIFTED_BY_HEAVY = 3e-6, 1.2e-4  # shares of what lies on a dry road, by one vehicle at 50 km/h


@dataclass(frozen=True)
class Traffic:
    light_per_h: Floats  # by hour and street, on all lanes
    heavy_per_h: Floats
    lanes: Floats  # by street
    speed_km_h: Floats  # by street, or by hour and street

    def per_lane(self, light: float, heavy: float) -> Floats:
        """The hour's vehicles on one lane, each counted with its weight."""
        return np.asarray((light * self.light_per_h + heavy * self.heavy_per_h) / self.lanes, float)

    @property
    def lifting_per_h(self) -> Floats:
        """The rate at which it suspends what lies on a dry road."""
        return np.asarray(self.per_lane(_LIFTED_BY_LIGHT, _LIFTED_BY_HEAVY) * np.maximum(self.speed_km_h, 20) / 50)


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
            cure = "its mean" if name == "cloud_share" else "it from that hour of the nearest days"
            said.append(
                f"The {what} is missing in {missing.sum():,} of {missing.size:,} hours: "
                f"the road's wetness takes {cure}."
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
        _filled(hours[name], stand_in, bridge=name != "cloud_share")[:, None]
        for name, (stand_in, _, _) in _STAND_INS.items()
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
            traffic.lifting_per_h,
            fallen_mm,
            road_salt.spread_g_m2(air_c, humidity, fallen_mm),
        ),
        axis=-1,
    )
    states = np.empty((4, *forcing.shape[:2]))
    for street in range(forcing.shape[1]):
        rows = forcing[:, street].tolist()
        states[:, :, street] = np.transpose(_follow(rows[-_SPIN_UP_H:] + rows)[-len(rows) :])
    return Wetness(*states)


def _filled(values: Floats, stand_in: float, bridge: bool) -> Floats:
    """A gap is bridged between the same hour of the days around it, which keeps day and night apart.

    Cloud takes its mean instead: where it is read from the radiation, a dark winter has none for months.
    """
    filled = np.array(values, float)
    otherwise = stand_in if np.isnan(filled).all() else np.nanmean(filled)
    if not bridge:
        return np.where(np.isnan(filled), otherwise, filled)
    for hour in range(24):
        days = filled[hour::24]
        known = np.flatnonzero(~np.isnan(days))
        days[:] = np.interp(np.arange(len(days)), known, days[known], period=len(days)) if len(known) else otherwise
    return filled


def _follow(hours: list[list[float]]) -> list[tuple[float, float, float, float]]:
    """One street's states, as `Wetness` has them. Each hour needs the last, and plain floats are quickest for that."""
    road = _Road(hours[0][0], hours[0][0])
    states = []
    for air_c, vapour, sun_w_m2, other_w_m2, to_air_w_m2_k, air_kg_m2, spray, lifting, fallen_mm, salt_g_m2 in hours:
        road.salt_g_m2 += salt_g_m2
        w_m2_k = road.warm(air_c, sun_w_m2, other_w_m2, to_air_w_m2_k)
        road.evaporate(vapour, air_kg_m2, w_m2_k)
        sprayed, drained = road.bear_traffic(spray, lifting), road.drain(fallen_mm)
        if air_c < _SNOWS_BELOW_C:
            road.snow_mm += fallen_mm
        else:
            road.water_mm += fallen_mm
        road.melt(w_m2_k)
        drained += road.run_off()
        road.freeze(w_m2_k)
        road.salt_g_m2 *= exp(-sprayed - drained)
        washing_per_h = _DUST_WITH_SPRAY * sprayed + _DUST_WITH_DRAINAGE * drained
        states.append((road.water_mm, road.snow_mm + road.ice_mm, washing_per_h, road.surface_c))
    return states


@dataclass(slots=True)
class _Road:
    """Each method is an hour of one process. Those that take water away give the rate at which they do."""

    surface_c: float
    ground_c: float
    water_mm: float = 0.0
    snow_mm: float = 0.0
    ice_mm: float = 0.0
    salt_g_m2: float = 0.0

    def warm(self, air_c: float, sun_w_m2: float, other_w_m2: float, to_air_w_m2_k: float) -> float:
        """An implicit step, as if dry; `other_w_m2` is for a road as warm as the air. Gives the heat of 1 K more."""
        self.ground_c += (self.surface_c - self.ground_c) / _GROUND_MEMORY_H
        gain_w_m2 = sun_w_m2 * (1 - (_SNOW_ALBEDO if self.snow_mm > _DEEP_SNOW_MM else _ALBEDO)) + other_w_m2
        w_m2_k = _SLAB_WH_M2_K + _GROUND_W_M2_K + to_air_w_m2_k
        heat = _SLAB_WH_M2_K * self.surface_c + _GROUND_W_M2_K * self.ground_c + to_air_w_m2_k * air_c
        self.surface_c = (heat + gain_w_m2) / w_m2_k
        return w_m2_k

    def evaporate(self, vapour_kg_kg: float, air_kg_m2: float, w_m2_k: float) -> None:
        """It cools the road, which slows it. It ends at the film, or the brine, that is as humid as the air."""
        road_c, held_mm = self.surface_c, self.water_mm + self.snow_mm + self.ice_mm
        icy = road_c < 0 and held_mm > 2 * self.water_mm
        a, b = (22.46, 272.62) if icy else (17.67, 243.5)  # Magnus'
        saturated_kg_kg = 0.622 * 611.2 / _AIR_PA * exp(a * road_c / (road_c + b))
        slowing = air_kg_m2 * saturated_kg_kg * a * b / (road_c + b) ** 2 * _EVAPORATING_WH_MM / w_m2_k
        into_dry_air_mm, humidity = air_kg_m2 * saturated_kg_kg / (1 + slowing), vapour_kg_kg / saturated_kg_kg
        gone_mm = into_dry_air_mm * (1 - humidity)
        if self.salt_g_m2 > _TRACE_G_M2 and not icy:
            strength, lowering = road_salt.strength(self.salt_g_m2, self.water_mm), 1 - road_salt.SATURATED_HUMIDITY
            if strength < road_salt.DRY_STRENGTH or humidity > road_salt.DRY_HUMIDITY:
                spare_mm = held_mm - road_salt.brine_mm(self.salt_g_m2, (1 - humidity) / lowering)
                gone_mm -= into_dry_air_mm * lowering * min(strength, 1)
                gone_mm = min(max(gone_mm, min(spare_mm, 0)), max(spare_mm, 0))
        gone_mm = min(gone_mm, held_mm + _FILM_MM * log(1 - min(humidity, 0.98)))
        self.surface_c -= gone_mm * _EVAPORATING_WH_MM / w_m2_k
        if gone_mm > 0:
            left = 1 - gone_mm / held_mm
            self.water_mm, self.snow_mm, self.ice_mm = self.water_mm * left, self.snow_mm * left, self.ice_mm * left
        elif icy:
            self.snow_mm -= gone_mm  # hoar frost
        else:
            self.water_mm -= gone_mm

    def bear_traffic(self, spray_per_h: float, lifting_per_h: float) -> float:
        least_mm = _SPRAYS_ABOVE_MM
        if self.water_mm + self.snow_mm + self.ice_mm < _DRY_BELOW_MM:
            self.salt_g_m2 *= exp(-lifting_per_h)
            return 0.0
        if self.snow_mm > least_mm:
            self.snow_mm = least_mm + (self.snow_mm - least_mm) * exp(-spray_per_h)
        if self.ice_mm > least_mm:
            self.ice_mm = least_mm + (self.ice_mm - least_mm) * exp(-spray_per_h / 10)
        if self.snow_mm + self.ice_mm > _DEEP_SNOW_MM:
            self.snow_mm *= _SNOW_AFTER_PLOUGH
            self.ice_mm *= _ICE_AFTER_PLOUGH
            self.salt_g_m2 *= _SALT_AFTER_PLOUGH
        if self.water_mm <= least_mm:
            return 0.0
        sprayed_per_h = spray_per_h * (1 - least_mm / self.water_mm)
        self.water_mm = least_mm + (self.water_mm - least_mm) * exp(-spray_per_h)
        return sprayed_per_h

    def drain(self, fallen_mm: float) -> float:
        if self.water_mm <= _DRAINS_ABOVE_MM or self.water_mm + fallen_mm > _RUNS_OFF_ABOVE_MM:
            return 0.0
        self.water_mm = max(self.water_mm * exp(-_DRAINING_PER_H), _DRAINS_ABOVE_MM)
        return _DRAINING_PER_H

    def run_off(self) -> float:
        excess_mm = self.water_mm - max(_RUNS_OFF_ABOVE_MM, self.snow_mm)  # snow holds its own weight of water
        if excess_mm <= 0:
            return 0.0
        self.water_mm -= excess_mm
        return excess_mm / (_RUNS_OFF_ABOVE_MM + excess_mm)

    def melt(self, w_m2_k: float) -> None:
        if (frozen_mm := self.snow_mm + self.ice_mm) and (melted_mm := min(self._meltable_mm(w_m2_k), frozen_mm)) > 0:
            left = 1 - melted_mm / frozen_mm
            self.water_mm, self.snow_mm, self.ice_mm = (
                self.water_mm + melted_mm,
                self.snow_mm * left,
                self.ice_mm * left,
            )
            self.surface_c -= melted_mm * _MELTING_WH_MM / w_m2_k

    def freeze(self, w_m2_k: float) -> None:
        if self.surface_c < 0 and (frozen_mm := min(-self._meltable_mm(w_m2_k), self.water_mm)) > 0:
            self.water_mm, self.ice_mm = self.water_mm - frozen_mm, self.ice_mm + frozen_mm
            self.surface_c += frozen_mm * _MELTING_WH_MM / w_m2_k

    def _meltable_mm(self, w_m2_k: float) -> float:
        """Negative for freezing. Both end when the road is at the melting point, whichever of the two has moved."""
        salt_g_m2 = self.salt_g_m2 if self.salt_g_m2 > _TRACE_G_M2 else 0.0
        melts_c = road_salt.SATURATED_MELTS_C * min(road_salt.strength(salt_g_m2, self.water_mm), 1)
        by_heat_mm = (self.surface_c - melts_c) * w_m2_k / _MELTING_WH_MM
        by_salt_mm = road_salt.brine_mm(salt_g_m2, self.surface_c / road_salt.SATURATED_MELTS_C) - self.water_mm
        return min(by_heat_mm, by_salt_mm, key=abs)
