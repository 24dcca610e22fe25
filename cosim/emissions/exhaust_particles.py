"""Particles from the exhaust alone.

HBEFA4's PMx holds non-exhaust particles too. A battery vehicle has no exhaust, so its PMx is that non-exhaust part,
and the exhaust of any other class is its PMx less that of its battery twin at the same speed and acceleration.
"""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from cosim.emissions.polynomial import Polynomial, terms
from cosim.samples import EXHAUST_QUANTITIES, Floats, Samples, VehicleType

_PMX = EXHAUST_QUANTITIES.index("PMx")
# The first pattern that a class's name starts with gives its twin.
_BATTERY_TWINS = (
    (r"lcv.*n1-iii", "LCV_BEV_N1-IIII"),  # SUMO's spelling
    (r"lcv.*n1-ii", "LCV_BEV_N1-II"),
    (r"lcv", "LCV_BEV_M+N1-I"),
    (r"tt_", "TT_AT_BEV"),
    (r"(rt|hgv|rigid).*(le7|petrol)", "RigidTruck_BEV_le7.5t"),
    (r"(rt|hgv|rigid).*gt7", "RigidTruck_BEV_gt7.5-12t"),
    (r"rt|hgv|rigid", "RigidTruck_BEV_gt12t"),
    (r"ubus.*artic", "UBus_Electric_Artic_gt18t"),
    (r"ubus.*midi", "UBus_Electric_Midi_lt15t"),
    (r"ubus", "UBus_Electric_Std_gt15-18t"),
    (r"coach.*3-axes", "Coach_BEV_3-Axes_gt18t"),
    (r"coach.*midi", "Coach_BEV_Midi"),
    (r"coach", "Coach_BEV_Std_le18t"),
    (r"mc_", "MC_BEV"),
    (r"moped|escooter", "eScooter"),
    (r"", "PC_BEV"),
)
_NO_EXHAUST = re.compile(r"_bev|_electric|fuelcell|_fcev|ebike|escooter|\(el\)")


def battery_twin(vehicle_type: VehicleType) -> str | None:
    """None for classes whose PMx is exhaust already; the class itself for those that have no exhaust."""
    model, _, name = vehicle_type.emission_class.lower().partition("/")
    if model != "hbefa4":
        return None
    if _NO_EXHAUST.search(name):
        return vehicle_type.emission_class
    return "HBEFA4/" + next(twin for pattern, twin in _BATTERY_TWINS if re.match(pattern, name))


def exhaust_pm_g_s(samples: Samples, pmx_g_s: Floats, polynomial_of: Callable[[str], Polynomial]) -> Floats:
    exhaust = pmx_g_s.copy()
    for twin, rows in samples.groups(battery_twin):
        if twin is not None:
            rows = rows[pmx_g_s[rows] > 0]
            basis = terms(4, samples.speed_m_s[rows], samples.acceleration_m_s2[rows], samples.slope_deg[rows])
            exhaust[rows] -= np.clip(polynomial_of(twin).coefficients[_PMX] @ basis, 0.0, pmx_g_s[rows])
    return exhaust * samples.per_type(lambda vehicle_type: battery_twin(vehicle_type) != vehicle_type.emission_class)
