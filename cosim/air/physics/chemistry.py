"""NO2 from NOx: by the hour's balance of NO, NO2 and ozone, or by Romberg's formula, which is for annual means."""

from __future__ import annotations

import numpy as np

from cosim.samples import Floats

DIRECT_NO2_SHARE = 0.10  # of the NOx that leaves the tailpipes
EXCHANGE_S = 80.0  # for a street's air to be replaced
_NO2_UG_M3_PER_PPB, _O3_UG_M3_PER_PPB = 1.95, 2.03  # OSPM's
_VALUES_AT_ONCE = 100_000


def romberg_ug_m3(nox_ug_m3: Floats | float) -> Floats:
    return np.asarray(np.minimum(29 * nox_ug_m3 / (nox_ug_m3 + 35) + 0.217 * nox_ug_m3, nox_ug_m3))


def nox_behind_ug_m3(no2_ug_m3: float) -> float:
    """The formula's inverse, for a background that is known only as NO2."""
    b = 29 + 0.217 * 35 - no2_ug_m3
    return float(max((np.sqrt(b * b + 4 * 0.217 * 35 * no2_ug_m3) - b) / (2 * 0.217), no2_ug_m3))


def added_no2_ug_m3(traffic_nox_ug_m3: Floats, background_nox_ug_m3: Floats | float) -> Floats:
    """The more NOx the air holds already, the less ozone is left to oxidise more."""
    return romberg_ug_m3(background_nox_ug_m3 + traffic_nox_ug_m3) - romberg_ug_m3(background_nox_ug_m3)


def hourly_no2_ug_m3(
    traffic_nox: Floats | float,
    background_nox: Floats | float,
    background_no2: Floats | float,
    background_o3: Floats | float,
    temperature_c: Floats | float,
    radiation_w_m2: Floats | float,
    direct_share: Floats | float = DIRECT_NO2_SHARE,
    exchange_s: Floats | float = EXCHANGE_S,
) -> Floats:
    """The background's NO2, and what the traffic's NOx adds to OSPM's steady state. All are in µg/m³, NOx as NO2.

    A measured background is seldom in that state, so only the difference is taken from it. A background's NOx counts as
    at least its NO2. The arguments broadcast, NaN gives NaN, and the result is float32 if `traffic_nox` is.
    """
    background = background_nox, background_no2, background_o3
    given = [np.asarray(x) for x in (traffic_nox, *background, temperature_c, radiation_w_m2, direct_share, exchange_s)]
    shape = np.broadcast_shapes(*(x.shape for x in given))
    no2 = np.empty(shape or (1,), np.float32 if given[0].dtype == np.float32 else float)
    rows = max(_VALUES_AT_ONCE * len(no2) // max(no2.size, 1), 1)
    for first in range(0, len(no2), rows):
        block = slice(first, first + rows)
        parts = (x[block] if x.ndim == no2.ndim and len(x) > 1 else x for x in given)
        no2[block] = _no2_ug_m3(*(x.astype(no2.dtype, copy=False) for x in parts))
    return no2.reshape(shape)


def _no2_ug_m3(
    traffic: Floats,
    nox: Floats,
    no2: Floats,
    o3: Floats,
    temperature_c: Floats,
    radiation_w_m2: Floats,
    direct_share: Floats,
    exchange_s: Floats,
) -> Floats:
    """Ozone and both rates are put as µg/m³ of NO2, so that the large array needs no converting."""
    no2, o3 = np.maximum(no2, 0), np.maximum(o3, 0)  # monitors read a little below zero
    nox = np.maximum(nox, no2)
    reaction_m3_ug_s = 0.0538 * np.exp(-1430 / (temperature_c + 273.15)) / _NO2_UG_M3_PER_PPB
    photolysis_per_s = (radiation_w_m2 > 1) * (
        8e-4 * np.exp(-10 / np.maximum(radiation_w_m2, 1)) + 7.4e-6 * radiation_w_m2
    )
    exchange = 1 / (reaction_m3_ug_s * exchange_s)
    oxidant = no2 + o3 * (_NO2_UG_M3_PER_PPB / _O3_UG_M3_PER_PPB)
    total = nox + oxidant + photolysis_per_s / reaction_m3_ug_s + exchange
    root = np.sqrt(np.maximum(total * total - 4 * (nox * oxidant + no2 * exchange), 0))
    settled = (total - root) / 2
    # The rise x over `settled` solves x² − b·x + c = 0. In this form a trace of traffic is not lost in rounding.
    b = root + (1 + direct_share) * traffic
    c = traffic * (oxidant - settled + direct_share * (nox - settled + exchange) + direct_share * traffic)
    rise = 2 * c / (b + np.sqrt(np.maximum(b * b - 4 * c, 0)))
    return np.asarray(np.maximum(np.minimum(no2 + rise, nox + traffic), 0))
