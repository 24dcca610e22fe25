"""The one path from samples to grams.

Wear and the average-speed model need a trip's mean speed, so every batch passes twice: `survey` when it is made,
and `amounts` once all its vehicles have ended their trips.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cosim.emissions import average_speed, polynomial, wear
from cosim.runs.per_vehicle import PerVehicle
from cosim.samples import ELECTRICITY, Floats, Samples, column_name
from cosim.traffic.emission_map import curve_of

ExhaustModel = Callable[[Samples], Mapping[str, Floats]]
TRAFFIC_COLUMNS = ("vehicle_steps", "en_route_s", "distance_m")


def built_in_models(mesoscopic: bool = False, phemlight_options: tuple[str, ...] = ()) -> dict[str, ExhaustModel]:
    """The first is the main model. Mesoscopic vehicles have no acceleration to compute from."""
    if mesoscopic:
        return {"average_speed": average_speed.exhaust_rates}
    return {
        "polynomial": partial(polynomial.exhaust_rates, curve_of=partial(curve_of, sumo_options=phemlight_options)),
        "average_speed": average_speed.exhaust_rates,
    }


class Evaluation:
    def __init__(self, models: Mapping[str, ExhaustModel]) -> None:
        self.models = dict(models)
        self.main_model = next(iter(models))
        self.trip_distance_m = PerVehicle()
        self._trip_time_s = PerVehicle()
        self._quantities: dict[str, tuple[str, ...]] = {}
        self._totals: Floats | None = None

    def survey(self, samples: Samples) -> None:
        self.trip_distance_m.add(samples, samples.distance_m)
        self._trip_time_s.add(samples, samples.en_route_s)

    def amounts(self, samples: Samples) -> Floats:
        """A row for each sample. `named` says what the columns are."""
        trip_speed = self.trip_distance_m[samples.vehicle] / np.maximum(self._trip_time_s[samples.vehicle], 1e-9)
        samples = replace(samples, trip_speed_m_s=trip_speed)
        columns = [np.ones(len(samples)), samples.en_route_s, samples.distance_m]
        for name, model in self.models.items():
            rates = model(samples)
            columns += [
                rates[quantity] * samples.step_s for quantity in self._quantities.setdefault(name, tuple(rates))
            ]
        columns += [wear.tsp_g(source, samples) for source in wear.SOURCES]
        totals = np.array([column.sum() for column in columns])
        self._totals = totals if self._totals is None else self._totals + totals
        return np.column_stack(columns)

    def named(self, amounts: Floats) -> dict[str, Any]:
        """Table columns from (sums of) `amounts`. Wear's size fractions are fixed shares, so they join only here."""
        columns = iter(amounts.T)
        named: dict[str, Any] = {name: next(columns) for name in TRAFFIC_COLUMNS}
        for model, quantities in self._quantities.items():
            named |= {self.column(model, quantity): next(columns) for quantity in quantities}
        for source, tsp_g in zip(wear.SOURCES, columns, strict=True):
            named |= {f"{source}_{size}_g": tsp_g * share for size, share in wear.SIZE_FRACTIONS[source].items()}
        return named

    def column(self, model: str, quantity: str) -> str:
        return column_name(quantity if model == self.main_model else f"{model}_{quantity}")

    def summary(self) -> dict[str, Any]:
        """The totals of all that `amounts` has seen, under the keys of summary.json."""
        assert self._totals is not None
        total = {name: float(value) for name, value in self.named(self._totals).items()}
        return {
            "vehicle_steps": round(total["vehicle_steps"]),
            "distance_km": total["distance_m"] / 1000,
            "main_model": self.main_model,
            "exhaust_g": {
                model: {name: total[self.column(model, name)] for name in quantities if name != ELECTRICITY}
                for model, quantities in self._quantities.items()
            },
            "electricity_Wh": {
                model: total[self.column(model, ELECTRICITY)]
                for model, quantities in self._quantities.items()
                if ELECTRICITY in quantities
            },
            "wear_g": {
                source: {size: total[f"{source}_{size}_g"] for size in wear.SIZE_FRACTIONS[source]}
                for source in wear.SOURCES
            },
        }
