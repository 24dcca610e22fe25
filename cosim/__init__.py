"""What SUMO traffic does to the air.

The names in ``__all__`` are the public API. Every module below this one is private and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from cosim.api import reevaluate, run, write_report
    from cosim.emissions.calibration import VehicleFit
    from cosim.emissions.vehicles import Vehicle
    from cosim.errors import CosimError, InputError, SumoError
    from cosim.runs.folder import Run, open_run
    from cosim.runs.tracing import Trace, fit_vehicle, trace
    from cosim.runs.vehicle_files import load_vehicle, save_vehicle
    from cosim.samples import Samples, VehicleType

__all__ = [
    "CosimError",
    "InputError",
    "Run",
    "Samples",
    "SumoError",
    "Trace",
    "Vehicle",
    "VehicleFit",
    "VehicleType",
    "fit_vehicle",
    "load_vehicle",
    "open_run",
    "reevaluate",
    "run",
    "save_vehicle",
    "trace",
    "write_report",
]

# Searched in turn on first use, lightest first: `cosim --help` and the process that steps SUMO must not load pandas.
_HOMES = ("errors", "samples", "runs.vehicle_files", "api", "runs.tracing")


def __getattr__(name: str) -> object:
    if name in __all__:
        for home in _HOMES:
            if hasattr(module := import_module(f"cosim.{home}"), name):
                return getattr(module, name)
    raise AttributeError(f"module 'cosim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
