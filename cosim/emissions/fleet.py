"""What kind of vehicle a SUMO type is, read from its vClass and the name of its emission class."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import Literal

from cosim.samples import VehicleType

Category = Literal["two_wheeler", "car", "van", "truck", "bus", "rail", "bicycle", "other"]
Powertrain = Literal["petrol", "diesel", "hybrid", "plug_in", "battery", "none"]

# These never run on a car's tyres, whichever exhaust class they borrow.
_NOT_MOTOR_TRAFFIC: dict[str, Category] = {
    **dict.fromkeys(("tram", "rail", "rail_urban", "rail_electric", "rail_fast", "subway", "cable_car"), "rail"),
    **dict.fromkeys(("bicycle", "scooter"), "bicycle"),
    **dict.fromkeys(("ship", "aircraft", "drone", "pedestrian", "wheelchair", "container"), "other"),
}
_BY_VEHICLE_CLASS: dict[str, Category] = {
    **dict.fromkeys(("motorcycle", "moped"), "two_wheeler"),
    **dict.fromkeys(("delivery", "emergency"), "van"),
    **dict.fromkeys(("truck", "trailer"), "truck"),
    **dict.fromkeys(("bus", "coach"), "bus"),
}
_BY_EMISSION_CLASS: tuple[tuple[str, Category], ...] = (
    (r"ebike", "bicycle"),
    (r"mc_|kkr|moped|escooter", "two_wheeler"),
    (r"lcv|ldv", "van"),
    (r"ubus|bus|coach|lb_|rb_", "bus"),
    (r"rt_|tt_|hgv|hdv|lsz|solo_lkw", "truck"),
)
_POWERTRAINS: tuple[tuple[str, Powertrain], ...] = (
    (r"^(energy|mmpevem)|(^|/)zero(/|$)|_bev|_electric|fuelcell|_fcev|/ebike|/escooter", "battery"),
    (r"_phev", "plug_in"),
    (r"_hev|/h_", "hybrid"),
    (r"petrol|_g(_|$)|_p_", "petrol"),
    (r"diesel|_d(_|$)", "diesel"),
)


@lru_cache(maxsize=4096)
def category(vehicle_type: VehicleType) -> Category:
    """The vClass decides where it names a kind; a car's or an unspecific vClass leaves it to the emission class."""
    if known := (_NOT_MOTOR_TRAFFIC | _BY_VEHICLE_CLASS).get(vehicle_type.vehicle_class):
        return known
    name = vehicle_type.emission_class.rpartition("/")[2].lower()
    return next((kind for pattern, kind in _BY_EMISSION_CLASS if re.match(pattern, name)), "car")


@lru_cache(maxsize=4096)
def powertrain(vehicle_type: VehicleType) -> Powertrain:
    """Fuel-cell vehicles and SUMO's ``Zero`` class count as battery vehicles: an electric drive and no CO2."""
    name = vehicle_type.emission_class.lower()
    kind = category(vehicle_type)
    found = next((drive for pattern, drive in _POWERTRAINS if re.search(pattern, name)), None)
    if found == "battery" and kind in ("bicycle", "other"):
        return "none"
    return found or ("diesel" if kind in ("truck", "bus", "rail", "other") else "petrol")


def burns_fuel(vehicle_type: VehicleType) -> bool:
    return powertrain(vehicle_type) not in ("battery", "none")
