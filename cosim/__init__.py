"""What SUMO traffic does to the air.

The names in ``__all__`` are the public API. Every module below this one is private and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from cosim.api.air import Setbacks, disperse, disperse_roads, export, setback
    from cosim.api.macro import MacroSimulation, ask_macro, fit_macro, predict_macro, simulate_macro
    from cosim.api.runs import reevaluate, run, write_report
    from cosim.emissions.calibration import VehicleFit
    from cosim.emissions.vehicles import Vehicle
    from cosim.errors import CosimError, InputError, SumoError
    from cosim.runs.folder import Run, open_run
    from cosim.runs.macro_prediction import MacroPrediction
    from cosim.runs.tracing import Trace, fit_vehicle, trace
    from cosim.runs.vehicle_files import load_vehicle, save_vehicle
    from cosim.samples import Samples, VehicleType

__all__ = [
    "CosimError",
    "InputError",
    "MacroPrediction",
    "MacroSimulation",
    "Run",
    "Samples",
    "Setbacks",
    "SumoError",
    "Trace",
    "Vehicle",
    "VehicleFit",
    "VehicleType",
    "ask_macro",
    "disperse",
    "disperse_roads",
    "export",
    "fit_macro",
    "fit_vehicle",
    "load_vehicle",
    "open_run",
    "predict_macro",
    "reevaluate",
    "run",
    "save_vehicle",
    "setback",
    "simulate_macro",
    "trace",
    "write_report",
]

# Loaded on first use: `cosim --help` and the process that steps SUMO must not load pandas.
_HOMES = {
    "api.air": ("Setbacks", "disperse", "disperse_roads", "export", "setback"),
    "api.macro": ("MacroSimulation", "ask_macro", "fit_macro", "predict_macro", "simulate_macro"),
    "api.runs": ("reevaluate", "run", "write_report"),
    "emissions.calibration": ("VehicleFit",),
    "emissions.vehicles": ("Vehicle",),
    "errors": ("CosimError", "InputError", "SumoError"),
    "runs.folder": ("Run", "open_run"),
    "runs.macro_prediction": ("MacroPrediction",),
    "runs.tracing": ("Trace", "fit_vehicle", "trace"),
    "runs.vehicle_files": ("load_vehicle", "save_vehicle"),
    "samples": ("Samples", "VehicleType"),
}


def __getattr__(name: str) -> object:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"cosim.{home}"), name)
    raise AttributeError(f"module 'cosim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
