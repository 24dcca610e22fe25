import tracemalloc

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from cosim.air.physics.chemistry import hourly_no2_ug_m3


def reacted_ug_m3(traffic, nox, no2, o3, temperature_c, sun_w_m2, share, exchange_s):
    """The reactions themselves, in ppb, followed until nothing changes."""
    k = 0.0538 * np.exp(-1430 / (temperature_c + 273.15))
    j = 0.0008 * np.exp(-10 / sun_w_m2) + 7.4e-6 * sun_w_m2 if sun_w_m2 else 0
    fresh = np.array([(nox - no2 + (1 - share) * traffic) / 1.95, (no2 + share * traffic) / 1.95, o3 / 2.03])

    def change(_, ppb):
        return (k * ppb[0] * ppb[2] - j * ppb[1]) * np.array([-1, 1, -1]) + (fresh - ppb) / exchange_s

    return 1.95 * solve_ivp(change, (0, 30 * exchange_s), fresh, "LSODA", rtol=1e-9, atol=1e-9).y[1, -1]


@pytest.mark.parametrize("air", [(30, 22, 60, 25, 700, 0.1, 80), (90, 45, 8, -5, 0, 0.25, 150)])
@pytest.mark.parametrize("traffic", [2, 150])
def test_traffic_adds_what_the_reactions_add(traffic, air):
    rise = reacted_ug_m3(traffic, *air) - reacted_ug_m3(0, *air)
    assert hourly_no2_ug_m3(traffic, *air) - air[1] == pytest.approx(rise, rel=1e-5)


def test_the_limits_by_hand():
    assert hourly_no2_ug_m3(100, 30, 20, 0, 10, 0) == pytest.approx(20 + 10)  # no ozone: only the direct tenth
    # A long night turns all 10 ppb of ozone into NO2, or all of the NO.
    assert hourly_no2_ug_m3(100, 20, 20, 20.3, 10, 0, exchange_s=1e9) == pytest.approx(20 + 10 + 19.5)
    assert hourly_no2_ug_m3(10, 20, 20, 80, 10, 0, exchange_s=1e9) == pytest.approx(30)


def random_air(hours):
    nox, share, o3, temperature_c, sun_w_m2 = np.random.default_rng(3).uniform(size=(5, hours, 1))
    return 300 * nox, 300 * nox * share, 200 * o3**3, 70 * temperature_c - 30, np.maximum(2000 * sun_w_m2 - 1000, 0)


def test_no2_starts_at_the_backgrounds_and_rises_within_the_nox():
    air, traffic = random_air(500), np.array([0, 1e-3, 1, 30, 300, 3000])
    no2 = hourly_no2_ug_m3(traffic, *air)
    assert (no2[:, :1] == air[1]).all()
    assert (np.diff(no2) > 0).all()
    assert (no2 <= air[1] + traffic).all()


def test_a_monitors_oddities():
    assert hourly_no2_ug_m3(0, 18, 20, -1, 10, -3) == 20  # more NO2 than NOx
    assert 0 <= hourly_no2_ug_m3(-45, 50, 40, 30, 10, 0) <= 5  # a street that is cleaner than its background
    assert np.isnan(hourly_no2_ug_m3(50, 30, 20, np.array([np.nan, 40]), 10, np.array([0, np.nan]))).all()


def test_a_large_table_stays_float32_and_is_not_copied():
    air = random_air(2000)
    traffic = np.random.default_rng(4).exponential(40, (2000, 1000)).astype(np.float32)
    tracemalloc.start()
    no2 = hourly_no2_ug_m3(traffic, *air)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert no2.dtype == np.float32
    assert peak < 1.5 * traffic.nbytes
    np.testing.assert_allclose(no2[:, :3], hourly_no2_ug_m3(traffic[:, :3].astype(float), *air), rtol=1e-4)
