"""Who drove, in what, from where to where and when."""

from __future__ import annotations

from dataclasses import asdict

import numpy as np
import pandas as pd

from cosim.emissions.fleet import category, powertrain
from cosim.emissions.vehicles import Garage
from cosim.runs.per_vehicle import PerVehicle
from cosim.samples import Samples, VehicleType
from cosim.traffic.protocol import News

TRIP_COLUMNS = [
    "vehicle_id", "type_index", "type_replaced", "depart_s", "arrival_s", "origin_edge", "destination_edge",
    "teleports", "dropped", "to_go_m",
]  # fmt: skip


class TripLog:
    def __init__(self) -> None:
        self.vehicle_ids: list[str] = []
        self.types: tuple[VehicleType, ...] = ()
        self.under_way: set[int] = set()
        self.last_edge = PerVehicle()
        self._depart_s, self._first_edge, self._first_type = (PerVehicle(fill=np.nan) for _ in range(3))
        self._arrival_s = PerVehicle(fill=np.nan)
        self._dropped: list[int] = []
        self._teleports: list[int] = []

    def hear(self, news: News) -> None:
        self.under_way.update(range(len(self.vehicle_ids), len(self.vehicle_ids) + len(news.vehicle_ids)))
        self.vehicle_ids += news.vehicle_ids
        self.types += tuple(news.types)
        self._teleports += news.teleports
        arrived = [vehicle for vehicle, _ in news.arrivals]
        self._arrival_s[np.array(arrived, dtype=np.intp)] = [time_s for _, time_s in news.arrivals]
        self._dropped += [vehicle for vehicle, time_s in news.arrivals if np.isnan(time_s)]
        self.under_way.difference_update(arrived)

    def add(self, samples: Samples) -> None:
        self._depart_s.keep_first(samples, samples.time_s)
        self._first_edge.keep_first(samples, samples.edge)
        self._first_type.keep_first(samples, samples.type_index)
        self.last_edge.keep_last(samples, samples.edge)

    def table(self, edge_ids: pd.Series[str]) -> pd.DataFrame:
        rows = np.arange(len(self.vehicle_ids))
        # A vehicle of a saved state can leave before its first sample.
        first_edge, first_type = (
            np.nan_to_num(kept[rows]).astype(np.intp) for kept in (self._first_edge, self._first_type)
        )
        return pd.DataFrame(
            {
                "vehicle_id": pd.Series(self.vehicle_ids, dtype=str),
                "type_index": first_type,
                "type_replaced": False,
                "depart_s": self._depart_s[rows],
                "arrival_s": self._arrival_s[rows],
                "origin_edge": edge_ids.array.take(first_edge),
                "destination_edge": edge_ids.array.take(self.last_edge[rows].astype(np.intp)),
                "teleports": np.bincount(np.array(self._teleports, dtype=np.intp), minlength=len(rows)),
                "dropped": np.isin(rows, self._dropped),
            }
        )


def describe_types(types: tuple[VehicleType, ...], garage: Garage) -> pd.DataFrame:
    """The types table: all that the models were told of each type, and what they took it for."""
    rows = [
        asdict(vehicle_type)
        | {
            "category": category(vehicle_type),
            "powertrain": powertrain(vehicle_type),
            "physical_base": garage.base(vehicle_type),
            "physical_mass_kg": garage.vehicle(vehicle_type).mass_kg,
            "physical_mass_source": garage.mass_source(vehicle_type),
        }
        for vehicle_type in (*types, VehicleType())  # the last row only fixes the columns of an empty table
    ]
    return pd.DataFrame(rows).rename(columns={"name": "type"}).iloc[:-1]


def types_from(table: pd.DataFrame) -> tuple[VehicleType, ...]:
    return tuple(
        VehicleType(
            name=row["type"],
            vehicle_class=row["vehicle_class"],
            emission_class=row["emission_class"],
            mass_kg=row["mass_kg"],
            mass_given=row["mass_given"],
            frontal_area_m2=row["frontal_area_m2"],
            energy_parameters=tuple((key, value) for key, value in row["energy_parameters"]),
        )
        for row in table.to_dict("records")
    )
