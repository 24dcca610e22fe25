import numpy as np
import pytest
from scipy.optimize import brentq

from cosim.macro.model import Curves, Demand, Model, solve


def one_road(beta):
    """2 km in 100 s, in four stages."""
    return Model(
        length_m=np.full((1, 4, 1), 500.0),
        free_time_s=np.full((1, 4, 1), 25.0),
        beta=np.array([beta]),
        max_load=np.array([np.inf]),
        class_time_factor=np.ones(1),
        class_length_factor=np.ones(1),
        curves={"CO2_g": Curves(per_s=np.array([1.5]), per_m=np.array([0.1]), zone_factor=np.ones(1))},
    )


def departing(times_s):
    return Demand(times_s, np.zeros(len(times_s), int), np.zeros(len(times_s), int))


def test_every_trip_is_driven_whole():
    series = solve(one_road(0), departing(np.linspace(0, 600, 50)), np.arange(0, 1801, 60.0))
    assert series.distance_m.sum() == pytest.approx(50 * 2000, rel=1e-3)
    assert series.amounts["CO2_g"].sum() == pytest.approx(50 * (1.5 * 100 + 0.1 * 2000), rel=1e-3)


def test_steady_load_follows_littles_law():
    series = solve(one_road(0.004), departing(np.arange(1, 3600, 2.0)), np.arange(0, 3601, 60.0))
    expected = brentq(lambda n: 0.5 * 100 * np.exp(0.004 * n) - n, 0, 200)
    assert series.vehicles[-5, 0] == pytest.approx(expected, rel=1e-3)
