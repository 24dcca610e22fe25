"""What SUMO traffic does to the air.

The names in ``__all__`` are the public API. Every module below this one is private and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from cosim.api import run, write_report
    from cosim.errors import CosimError, InputError, SumoError
    from cosim.runs.folder import Run, open_run

__all__ = ["CosimError", "InputError", "Run", "SumoError", "open_run", "run", "write_report"]

# Loaded on first use: `cosim --help` and the process that steps SUMO must not pay for pandas.
_HOMES = ("cosim.errors", "cosim.api", "cosim.runs.folder")


def __getattr__(name: str) -> object:
    if name in __all__:
        for home in map(import_module, _HOMES):
            if hasattr(home, name):
                return getattr(home, name)
    raise AttributeError(f"module 'cosim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
