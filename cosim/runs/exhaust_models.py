"""The exhaust models by name: the built-in ones, and users' own."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from cosim.emissions import average_speed, physical, polynomial, published
from cosim.emissions.exhaust_particles import exhaust_pm_g_s
from cosim.emissions.road_load import Motion
from cosim.emissions.vehicles import Garage
from cosim.errors import InputError
from cosim.runs.per_vehicle import PerVehicle
from cosim.runs.settings import MODEL_NAMES
from cosim.samples import ELECTRICITY, Floats, OwnModel, Samples
from cosim.traffic import emission_map

ExhaustModel = Callable[[Samples], Mapping[str, Floats]]
EXHAUST_PM = "exhaust_PM"
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_.-]{0,39}")


class PhysicalModel:
    """The physical model, with what it must know of whole trips: how much of its energy a hybrid gets back."""

    def __init__(self, garage: Garage) -> None:
        self._garage = garage
        self._needed_j, self._recuperated_j = PerVehicle(), PerVehicle()

    def survey(self, samples: Samples) -> None:
        if not self._has_hybrids(samples):
            return
        needed_w, recuperated_w = np.zeros((2, len(samples)))
        for vehicle, rows in samples.groups(self._garage.vehicle):
            if physical.is_hybrid(vehicle):
                rows = rows[samples.engine_on[rows]]
                needed_w[rows], recuperated_w[rows] = physical.hybrid_shaft_w(Motion.of(vehicle, samples, rows))
        self._needed_j.add(samples, needed_w * samples.step_s)
        self._recuperated_j.add(samples, recuperated_w * samples.step_s)

    def __call__(self, samples: Samples) -> Mapping[str, Floats]:
        share = None
        if self._has_hybrids(samples):
            share = np.minimum(self._recuperated_j[samples.vehicle] / np.maximum(self._needed_j[samples.vehicle], 1), 1)
        return physical.exhaust_rates(samples, self._garage.vehicle, share)

    def _has_hybrids(self, samples: Samples) -> bool:
        return any(physical.is_hybrid(self._garage.vehicle(vehicle_type)) for vehicle_type in samples.types)


def hbefa_model(phemlight_options: tuple[str, ...] = ()) -> ExhaustModel:
    """The quantities that SUMO has too."""
    return partial(polynomial.exhaust_rates, curve_of=partial(emission_map.curve_of, sumo_options=phemlight_options))


def choose_models(
    names: Sequence[str], own: Mapping[str, OwnModel], garage: Garage, phemlight_options: tuple[str, ...] = ()
) -> dict[str, ExhaustModel]:
    """The built-in models of these names, then the user's. The first is the main model."""
    hbefa = hbefa_model(phemlight_options)

    def with_exhaust_particles(samples: Samples) -> Mapping[str, Floats]:
        rates = hbefa(samples)
        return {**rates, EXHAUST_PM: exhaust_pm_g_s(samples, rates["PMx"], emission_map.polynomial)}

    built_in: dict[str, ExhaustModel] = {
        "polynomial": with_exhaust_particles,
        "physical": PhysicalModel(garage),
        "average_speed": average_speed.exhaust_rates,
        "published": published.exhaust_rates,
    }
    for name, function in own.items():
        if name in MODEL_NAMES or not _NAME.fullmatch(name) or not callable(function):
            raise InputError(f"The model {name!r} needs a function, and a name of its own in letters, digits and _.")
    return {name: built_in[name] for name in names} | {name: _checked(name, own[name]) for name in own}


def _checked(name: str, function: OwnModel) -> ExhaustModel:
    quantities: list[str] = []

    def model(samples: Samples) -> Mapping[str, Floats]:
        if not len(samples):
            return dict.fromkeys(quantities, np.zeros(0))
        returned = function(samples)
        if not isinstance(returned, Mapping) or not returned or not all(_NAME.fullmatch(str(key)) for key in returned):
            raise InputError(f"The model {name!r} must return a dict such as {{'CO2': rates in g/s}}.")
        quantities[:] = quantities or returned
        if set(returned) != set(quantities):
            raise InputError(
                f"The model {name!r} returned {quantities} for one batch and {list(returned)} for another."
            )
        rates = {key: np.asarray(returned[key], dtype=np.float64) for key in quantities}
        for key, rate in rates.items():
            if rate.shape != (len(samples),):
                raise InputError(f"The model {name!r} gave {key} the shape {rate.shape} for {len(samples)} samples.")
            if not np.isfinite(rate).all() or (key != ELECTRICITY and rate.min() < 0):
                raise InputError(f"The model {name!r} gave a rate of {key} that is negative or not a number.")
        return rates

    return model
