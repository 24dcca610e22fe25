import numpy as np
import pytest

from cosim.patches.zones import compact_centres


def test_villages_become_zones_from_west_to_east():
    villages = np.array([(0, 900), (2000, 0), (5000, 1000)])
    points = np.concatenate([village + np.random.default_rng(0).normal(0, 50, (200, 2)) for village in villages[::-1]])
    assert compact_centres(points, np.ones(600), 3) == pytest.approx(villages, abs=15)


def test_there_are_never_more_zones_than_places():
    assert compact_centres(np.array([(0.0, 0), (0, 0), (10, 0)]), np.ones(3), 6).tolist() == [[0, 0], [10, 0]]
