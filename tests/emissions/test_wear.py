import numpy as np
import pytest

from cosim.emissions.wear import speed_correction, tsp_g_km
from cosim.samples import VehicleType


@pytest.mark.parametrize(
    ("source", "km_h", "expected"),
    [
        ("tyre", 39, 1.39),
        ("tyre", 60, 1.1956),
        ("tyre", 91, 0.902),
        ("brake", 39, 1.67),
        ("brake", 93, 0.239),
        ("brake", 96, 0.185),
        ("road", 20, 1),
    ],
)
def test_the_guidebooks_speed_corrections(source, km_h, expected):
    assert speed_correction(source, np.array([km_h / 3.6])) == pytest.approx(expected)


def test_a_half_laden_truck_and_a_train():
    truck, train = VehicleType(vehicle_class="truck"), VehicleType(vehicle_class="rail")
    assert [tsp_g_km(source, truck) for source in ("tyre", "brake", "road")] == pytest.approx(
        [0.02247, 0.032748, 0.076], rel=1e-4
    )
    assert tsp_g_km("tyre", train) == 0
