"""What `cosim.trace` returns."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from cosim.display import ShownAsHtml
from cosim.traces.rows import scratch_file


class Shelf:
    """Batches that wait in a temporary file, in order."""

    def __init__(self) -> None:
        self._file, self._count = scratch_file(self), 0

    def add(self, batch: object) -> None:
        pickle.dump(batch, self._file, protocol=pickle.HIGHEST_PROTOCOL)
        self._count += 1

    def __iter__(self) -> Iterator[Any]:
        self._file.seek(0)
        for _ in range(self._count):
            yield pickle.load(self._file)


class _LoadedOnUse:
    """A field that takes a table, or a function that gives it."""

    def __get__(self, trace: Trace | None, owner: type) -> pd.DataFrame:
        if trace is None:
            raise AttributeError("samples")  # which tells dataclass that there is no default
        if callable(stored := vars(trace)["samples"]):
            vars(trace)["samples"] = stored()
        table: pd.DataFrame = vars(trace)["samples"]
        return table

    def __set__(self, trace: Trace, table: pd.DataFrame | Callable[[], pd.DataFrame]) -> None:
        vars(trace)["samples"] = table


@dataclass(frozen=True, repr=False)
class Trace(ShownAsHtml):
    """The result of `cosim.trace`."""

    summary: dict[str, Any]  # the keys of a run's summary, and fuel_l
    vehicles: pd.DataFrame  # totals by vehicle
    samples: _LoadedOnUse = _LoadedOnUse()  # a table of each sample's motion, and the amounts of its step

    def __repr__(self) -> str:
        return f"Trace(summary={self.summary!r}, vehicles={self.vehicles!r}, samples=...)"

    def __reduce__(self) -> tuple[type[Trace], tuple[Any, ...]]:
        return Trace, (self.summary, self.vehicles, self.samples)
