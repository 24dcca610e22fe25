"""u*, L and the mixing height from routine weather: Holtslag and van Ulden's scheme, as US EPA's AERMET has it."""

from __future__ import annotations

import math

import numpy as np

from cosim.air.physics.sun import global_radiation_w_m2
from cosim.samples import Floats

_KARMAN, _GRAVITY_M_S2 = 0.4, 9.81
_RHO_CP_T = 101_325 / 287.04 * 1004  # J/m³: by the gas law, ρ·cp·T depends on the pressure alone
MOST_DOWNWARD_W_M2 = 64.0
_NEUTRAL_LENGTH_M = 8888.0
_HIGHEST_MIXING_M = 4000.0
_GRADIENT_K_M = 0.005  # of potential temperature; assumed, in place of a morning sounding
_BLENDING_HEIGHT_M = 60.0  # where the wind no longer knows the ground below it


def heat_flux_w_m2(
    sun_deg: Floats,
    radiation_w_m2: Floats,
    temperature_k: Floats,
    cloud_share: Floats,
    albedo: float,
    bowen: Floats | float,
) -> Floats:
    """Upward, from the net radiation. ``albedo`` is that of noon. At night it only tells that the air is stable."""
    reflected = albedo + (1 - albedo) * np.exp(-0.1 * np.maximum(sun_deg, 0) - 0.5 * (1 - albedo) ** 2)
    long_wave_w_m2 = 5.31e-13 * temperature_k**6 - 5.67e-8 * temperature_k**4 + 60 * cloud_share
    flux_w_m2 = 0.9 * ((1 - reflected) * radiation_w_m2 + long_wave_w_m2) / 1.12 / (1 + 1 / bowen)
    return np.where(sun_deg > 0, flux_w_m2, np.minimum(flux_w_m2, 0))  # the sky's T⁶ overshoots on hot nights


def night_theta_k(cloud_share: Floats) -> Floats:
    """The temperature scale θ* of stable air."""
    return 0.09 * (1 - 0.5 * cloud_share**2)


def low_sun_factor(sun_deg: Floats, temperature_k: Floats, cloud_share: Floats, albedo: float) -> Floats:
    """θ* fades as the sun climbs to the height at which the ground starts to warm the air."""
    low, high = np.zeros_like(sun_deg), np.full_like(sun_deg, 90.0)
    for _ in range(14):
        middle = (low + high) / 2
        radiation_w_m2 = global_radiation_w_m2(middle, cloud_share)
        warms = heat_flux_w_m2(middle, radiation_w_m2, temperature_k, cloud_share, albedo, 1.0) > 0
        low, high = np.where(warms, low, middle), np.where(warms, middle, high)
    return np.asarray(1 - np.clip(sun_deg / high, 0, 1) ** 2)


def surface_scales(
    wind_m_s: Floats,
    height_m: Floats,
    z0_m: Floats,
    temperature_k: Floats,
    flux_w_m2: Floats,
    theta_k: Floats,
    most_downward_w_m2: float = MOST_DOWNWARD_W_M2,
) -> tuple[Floats, Floats]:
    """u* and L: from the heat flux where that is upward, and else from θ*. The wind must be above zero."""
    drag = _KARMAN / np.log(height_m / z0_m)
    theta_k = np.maximum(theta_k, 1e-9)
    critical_m_s = 2 * np.sqrt(5 * height_m * _GRAVITY_M_S2 * theta_k / (temperature_k * drag))
    stable_m_s = drag * wind_m_s * (1 + np.sqrt(np.maximum(1 - (critical_m_s / wind_m_s) ** 2, 0))) / 2
    theta_k = theta_k * np.minimum(wind_m_s / critical_m_s, 1)
    theta_k = np.minimum(theta_k, most_downward_w_m2 * temperature_k / (_RHO_CP_T * stable_m_s))
    stable_m = temperature_k * stable_m_s**2 / (_KARMAN * _GRAVITY_M_S2 * theta_k)

    ustar_m_s = drag * wind_m_s
    for _ in range(30):
        length_m = -_RHO_CP_T * ustar_m_s**3 / (_KARMAN * _GRAVITY_M_S2 * np.maximum(flux_w_m2, 1e-6))
        ustar_m_s = _KARMAN * wind_m_s / (_KARMAN / drag - _psi(height_m / length_m) + _psi(z0_m / length_m))
    length_m = np.clip(np.where(flux_w_m2 > 0, length_m, stable_m), -_NEUTRAL_LENGTH_M, _NEUTRAL_LENGTH_M)
    return np.where(flux_w_m2 > 0, ustar_m_s, stable_m_s), length_m


def _psi(zeta: Floats) -> Floats:
    x = (1 - 16 * zeta) ** 0.25
    return np.asarray(2 * np.log((1 + x) / 2) + np.log((1 + x * x) / 2) - 2 * np.arctan(x) + np.pi / 2)


def mechanical_height_m(ustar_m_s: Floats) -> Floats:
    """For hours in a row. Each approaches its own height from that of the hour before, if that is known."""
    heights_m, last_m = [], math.nan
    for ustar in ustar_m_s.tolist():
        kept = math.exp(-3600 * 2 * ustar / last_m)
        own_m = min(2400 * ustar**1.5, _HIGHEST_MIXING_M)
        heights_m.append(last_m := own_m if math.isnan(kept) else kept * last_m + (1 - kept) * own_m)
    return np.array(heights_m)


def convective_scales(heat_since_dawn_j_m2: Floats, flux_w_m2: Floats, temperature_k: Floats) -> tuple[Floats, Floats]:
    """The height to which the day's heat has stirred the air, and w*."""
    height_m = np.sqrt(2.8 * heat_since_dawn_j_m2 * temperature_k / (_RHO_CP_T * _GRADIENT_K_M))
    height_m = np.minimum(height_m, _HIGHEST_MIXING_M)
    return height_m, np.cbrt(_GRAVITY_M_S2 * np.maximum(flux_w_m2, 0) * height_m / _RHO_CP_T)


def height_of_same_wind_m(height_m: Floats, station_z0_m: Floats | float, z0_m: Floats | float) -> Floats:
    """Where the wind over ground of ``z0_m`` is as fast as a station measured it, in neutral air."""
    share = np.log(height_m / station_z0_m) / np.log(_BLENDING_HEIGHT_M / station_z0_m)
    return np.where(share < 1, z0_m * (_BLENDING_HEIGHT_M / z0_m) ** share, height_m)
