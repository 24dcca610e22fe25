"""Batches as they are stored: a row group of trajectories.parquet each."""

from __future__ import annotations

import pickle
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from cosim.runs.folder import Run
from cosim.samples import Ints, Samples, VehicleType

_STORED_AS: dict[str, type] = {
    "time_s": np.float64,
    "vehicle": np.int32,
    "type_index": np.int32,
    "speed_m_s": np.float32,
    "acceleration_m_s2": np.float32,
    "slope_deg": np.float32,
    "x_m": np.float32,
    "y_m": np.float32,
    "edge": np.int32,
    "engine_on": np.bool_,
    "resting": np.bool_,
    "placed": np.bool_,
}


def stored_columns(samples: Samples) -> dict[str, Any]:
    return {name: getattr(samples, name).astype(dtype) for name, dtype in _STORED_AS.items()}


def _restore(columns: Mapping[str, Any], step_s: float, types: tuple[VehicleType, ...]) -> Samples:
    return Samples.of(types=types, step_s=step_s, **columns)


def read_batches(path: Path, step_s: float, types: tuple[VehicleType, ...]) -> Iterator[Samples]:
    with pq.ParquetFile(path) as stored:
        for group in range(stored.num_row_groups):
            if len(table := stored.read_row_group(group)):
                yield _restore({name: table[name].to_numpy() for name in _STORED_AS}, step_s, types)


def stored_batches(run: Run, trips: pd.DataFrame, types: tuple[VehicleType, ...]) -> Iterator[Samples]:
    """A run's samples, each with its trip's type where a change of fleet has replaced that."""
    replacement = np.where(trips["type_replaced"], trips["type_index"], -1)
    for samples in read_batches(run.path / "trajectories.parquet", run.manifest["step_s"], types):
        replaced = replacement[samples.vehicle]
        yield replace(samples, type_index=np.where(replaced < 0, samples.type_index, replaced))


class Backlog:
    """Batches that wait on disk, in order, until the last of their vehicles has ended its trip."""

    def __init__(self, folder: Path, step_s: float) -> None:
        self._paths = (folder / f"waiting-{number}.pickle" for number in count())
        self._step_s = step_s
        self._waiting: deque[tuple[Path, Ints]] = deque()

    def add(self, columns: Mapping[str, Any]) -> None:
        (path := next(self._paths)).write_bytes(pickle.dumps(columns, protocol=pickle.HIGHEST_PROTOCOL))
        self._waiting.append((path, np.unique(columns["vehicle"])))

    def release(self, under_way: set[int], types: tuple[VehicleType, ...]) -> Iterator[Samples]:
        while self._waiting and under_way.isdisjoint(self._waiting[0][1].tolist()):
            path, _ = self._waiting.popleft()
            columns = pickle.loads(path.read_bytes())
            path.unlink()
            yield _restore(columns, self._step_s, types)
