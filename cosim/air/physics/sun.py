"""The sun's height, and the radiation that reaches the ground."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from cosim.samples import Floats

_J2000 = np.datetime64("2000-01-01T12:00")
_CLOUD_DIMMING, _CLOUD_POWER = 0.75, 3.4  # Kasten and Czeplak's


def sun_height_deg(utc: ArrayLike, lat: float, lon: float) -> Floats:
    """Above the horizon, without refraction, by the Astronomical Almanac's short formulas. East is positive."""
    days = (np.asarray(utc, "datetime64[s]") - _J2000) / np.timedelta64(1, "D")
    anomaly = np.radians(357.528 + 0.9856003 * days)
    longitude = np.radians(280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    tilt = np.radians(23.439 - 4e-7 * days)
    declination = np.arcsin(np.sin(tilt) * np.sin(longitude))
    right_ascension = np.arctan2(np.cos(tilt) * np.sin(longitude), np.cos(longitude))
    hour_angle = np.radians(280.46062 + 360.98564737 * days + lon) - right_ascension
    north = np.radians(lat)
    sine = np.sin(north) * np.sin(declination) + np.cos(north) * np.cos(declination) * np.cos(hour_angle)
    return np.asarray(np.degrees(np.arcsin(np.clip(sine, -1, 1))))


def global_radiation_w_m2(sun_height_deg: ArrayLike, cloud_share: ArrayLike) -> Floats:
    """On level ground, after Holtslag and van Ulden."""
    clear_w_m2 = np.maximum(990 * np.sin(np.radians(sun_height_deg)) - 30, 0)
    return np.asarray(clear_w_m2 * (1 - _CLOUD_DIMMING * np.asarray(cloud_share, float) ** _CLOUD_POWER))


def cloud_share_behind(radiation_w_m2: Floats, clear_w_m2: Floats) -> Floats:
    """The cloud that dims a clear sky's radiation to the measured one."""
    return np.asarray(np.clip((1 - radiation_w_m2 / clear_w_m2) / _CLOUD_DIMMING, 0, 1) ** (1 / _CLOUD_POWER))
