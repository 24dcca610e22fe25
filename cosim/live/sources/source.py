"""What the map needs of a scenario, wherever it comes from."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import pandas as pd

from cosim.live.sources.air import AirLayer
from cosim.live.sources.cube import Cube
from cosim.live.sources.streets import StreetMap

TRAIL_S = 20.0
RECENT_COLUMNS = ["veh_id", "time_s", "x", "y", "speed", "category"]


class Source(ABC):
    kind: str
    geographic = True  # else its metres stand in for Mercator's
    step_min = 1  # the cube has each step under its first minute
    streets: StreetMap | None = None

    @abstractmethod
    def cube(self) -> Cube | None:
        """None while there is no traffic."""

    @abstractmethod
    def totals(self) -> dict[str, Any]: ...

    def recent(self) -> pd.DataFrame:
        """RECENT_COLUMNS for the last TRAIL_S seconds, in order of time."""
        return pd.DataFrame(columns=RECENT_COLUMNS)

    def air(self) -> dict[str, AirLayer]:
        return {}

    def worst(self, layer: str) -> dict[str, Any]:
        """Nothing, where there is no network."""
        return {"streets": []}
