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
    from cosim.api.scenarios import get_scenario, list_scenarios
    from cosim.api.serve import serve
    from cosim.api.study import assess_exposure, compare, run_study
    from cosim.emissions.calibration import VehicleFit
    from cosim.emissions.vehicles import Vehicle
    from cosim.errors import CosimError, InputError, SumoError
    from cosim.impacts.comparison import Comparison
    from cosim.runs.folder import Run, open_run
    from cosim.runs.macro_prediction import MacroPrediction
    from cosim.runs.tracing import Trace, fit_vehicle, trace
    from cosim.runs.vehicle_files import load_vehicle, save_vehicle
    from cosim.samples import Samples, VehicleType
    from cosim.study.results import Study
    from cosim.traffic.policies import PolicyStep
    from cosim.validation.runner import validate

__all__ = [
    "Comparison",
    "CosimError",
    "InputError",
    "MacroPrediction",
    "MacroSimulation",
    "PolicyStep",
    "Run",
    "Samples",
    "Setbacks",
    "Study",
    "SumoError",
    "Trace",
    "Vehicle",
    "VehicleFit",
    "VehicleType",
    "ask_macro",
    "assess_exposure",
    "compare",
    "disperse",
    "disperse_roads",
    "export",
    "fit_macro",
    "fit_vehicle",
    "get_scenario",
    "list_scenarios",
    "load_vehicle",
    "open_run",
    "predict_macro",
    "reevaluate",
    "run",
    "run_study",
    "save_vehicle",
    "serve",
    "setback",
    "simulate_macro",
    "trace",
    "validate",
    "write_report",
]

# Loaded on first use: `cosim --help` and the process that steps SUMO must not load pandas.
_HOMES = {
    "api.air": ("Setbacks", "disperse", "disperse_roads", "export", "setback"),
    "api.macro": ("MacroSimulation", "ask_macro", "fit_macro", "predict_macro", "simulate_macro"),
    "api.runs": ("reevaluate", "run", "write_report"),
    "api.scenarios": ("get_scenario", "list_scenarios"),
    "api.serve": ("serve",),
    "api.study": ("assess_exposure", "compare", "run_study"),
    "emissions.calibration": ("VehicleFit",),
    "emissions.vehicles": ("Vehicle",),
    "errors": ("CosimError", "InputError", "SumoError"),
    "impacts.comparison": ("Comparison",),
    "runs.folder": ("Run", "open_run"),
    "runs.macro_prediction": ("MacroPrediction",),
    "runs.tracing": ("Trace", "fit_vehicle", "trace"),
    "runs.vehicle_files": ("load_vehicle", "save_vehicle"),
    "samples": ("Samples", "VehicleType"),
    "study.results": ("Study",),
    "traffic.policies": ("PolicyStep",),
    "validation.runner": ("validate",),
}


def __getattr__(name: str) -> object:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"cosim.{home}"), name)
    raise AttributeError(f"module 'cosim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
