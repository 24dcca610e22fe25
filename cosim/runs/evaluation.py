"""The one path from samples to grams.

Wear, hybrids and the average-speed model need totals of the whole trip, so every batch passes twice: `survey` when
it is made, and `amounts` once all its vehicles have ended their trips.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from cosim.emissions import resuspension, wear
from cosim.emissions.vehicles import Garage
from cosim.errors import InputError
from cosim.runs.exhaust_models import EXHAUST_PM, PhysicalModel, choose_models
from cosim.runs.per_vehicle import PerVehicle
from cosim.runs.road_dust import RoadDust
from cosim.runs.settings import Settings
from cosim.runs.wear_budget import WearBudget
from cosim.samples import ELECTRICITY, Floats, OwnModel, Samples, column_name

if TYPE_CHECKING:
    import pandas as pd

TRAFFIC_COLUMNS = ("vehicle_steps", "en_route_s", "distance_m")
TOTAL_SIZES = ("PM10", "PM2.5")  # exhaust particles are all finer than either


class Evaluation:
    def __init__(
        self,
        settings: Settings,
        own_models: Mapping[str, OwnModel],
        edges: pd.DataFrame | None = None,
        phemlight_options: tuple[str, ...] = (),
    ) -> None:
        self.garage = Garage(settings.vehicles)
        self.models = choose_models(settings.models, own_models, self.garage, phemlight_options)
        self.main_model = next(iter(self.models))
        self.trip_distance_m = PerVehicle()
        self._trip_time_s = PerVehicle()
        self._wear = WearBudget(self.garage, settings.wear)
        self._dust = None
        if settings.resuspension.enabled:
            if edges is None:
                raise InputError("Resuspension depends on each street's traffic, so it needs a run and not a trace.")
            self._dust = RoadDust(self.garage, settings.resuspension, edges)
        self._quantities: dict[str, tuple[str, ...]] = {}
        self._totals: Floats | None = None

    @property
    def needs_whole_run(self) -> bool:
        """Whether `amounts` must wait for the last batch, not only for the end of its own trips."""
        return self._dust is not None

    def survey(self, samples: Samples) -> None:
        self.trip_distance_m.add(samples, samples.distance_m)
        self._trip_time_s.add(samples, samples.en_route_s)
        for part in (self._wear, self._dust, self.models.get("physical")):
            if isinstance(part, WearBudget | RoadDust | PhysicalModel):
                part.survey(samples)

    def amounts(self, samples: Samples) -> Floats:
        """A row for each sample. `named` says what the columns are."""
        vehicles = samples.vehicle[samples.vehicle_starts]
        trip_speed_m_s = self.trip_distance_m[vehicles] / np.maximum(self._trip_time_s[vehicles], 1e-9)
        samples = replace(samples, trip_speed_m_s=samples.spread(trip_speed_m_s))
        columns = [np.ones(len(samples)), samples.en_route_s, samples.distance_m]
        for name, model in self.models.items():
            rates = model(samples)
            columns += [
                rates[quantity] * samples.step_s for quantity in self._quantities.setdefault(name, tuple(rates))
            ]
        columns += self._wear.tsp_g(samples)
        if self._dust:
            columns.append(self._dust.pm10_g(samples))
        totals = np.array([column.sum() for column in columns])
        self._totals = totals if self._totals is None else self._totals + totals
        return np.column_stack(columns)

    def named(self, amounts: Floats) -> dict[str, Any]:
        """Table columns from (sums of) `amounts`. Size fractions are fixed shares, so they join only here."""
        columns = iter(amounts.T)
        pairs = [(name, next(columns)) for name in TRAFFIC_COLUMNS]
        for model, quantities in self._quantities.items():
            pairs += [(self.column(model, quantity), next(columns)) for quantity in quantities]
        for source, tsp_g in zip(wear.SOURCES, columns, strict=False):
            pairs += [(f"{source}_{size}_g", tsp_g * share) for size, share in wear.SIZE_FRACTIONS[source].items()]
        for pm10_g in columns:
            k = resuspension.SIZE_K_G_KM
            pairs += [(f"resuspension_{size}_g", pm10_g * (k[size] / k["PM10"])) for size in k]
        named: dict[str, Any] = dict(pairs)
        if len(named) < len(pairs):
            raise InputError("One of your models gives a column the name of another. Give the model another name.")
        if EXHAUST_PM in self._quantities.get("polynomial", ()):
            exhaust_g = named[self.column("polynomial", EXHAUST_PM)]
            for size in TOTAL_SIZES:
                named[f"{size}_g"] = exhaust_g + sum(named[f"{source}_{size}_g"] for source in wear.SOURCES)
        return named

    def column(self, model: str, quantity: str) -> str:
        return column_name(quantity if model == self.main_model else f"{model}_{quantity}")

    def summary(self) -> dict[str, Any]:
        """The totals of all that `amounts` has seen, under the keys of summary.json."""
        assert self._totals is not None
        total = {name: float(value) for name, value in self.named(self._totals).items()}
        summary: dict[str, Any] = {
            "vehicle_steps": round(total["vehicle_steps"]),
            "distance_km": total["distance_m"] / 1000,
            "main_model": self.main_model,
            "exhaust_g": {
                model: {
                    name: total[self.column(model, name)] for name in names if name not in (ELECTRICITY, EXHAUST_PM)
                }
                for model, names in self._quantities.items()
            },
            "electricity_Wh": {
                model: total[self.column(model, ELECTRICITY)]
                for model, names in self._quantities.items()
                if ELECTRICITY in names
            },
            "wear_g": {
                source: {size: total[f"{source}_{size}_g"] for size in wear.SIZE_FRACTIONS[source]}
                for source in wear.SOURCES
            },
        }
        if "polynomial" in self.models:
            summary["particles_g"] = {"exhaust": total[self.column("polynomial", EXHAUST_PM)]}
            summary["particles_g"] |= {size: total[f"{size}_g"] for size in TOTAL_SIZES}
        if self._dust:
            summary["resuspension_g"] = {size: total[f"resuspension_{size}_g"] for size in resuspension.SIZE_K_G_KM}
        return summary
