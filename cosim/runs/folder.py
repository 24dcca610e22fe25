"""A run folder: claiming one, and reading one."""

from __future__ import annotations

import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cosim.errors import InputError
from cosim.files import write_whole
from cosim.samples import column_name

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
MANIFEST, SUMMARY = "manifest.json", "summary.json"


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Take a new or empty folder. If the work fails before it has a summary or samples, give the folder back."""
    existed = folder.exists()
    try:
        if existed and (not folder.is_dir() or any(folder.iterdir())):
            raise FileExistsError
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / MANIFEST).open("x") as manifest:  # of two runs that start together, only one gets this far
            json.dump({"format_version": FORMAT_VERSION, "complete": False, "status": "running"}, manifest)
    except FileExistsError:
        raise InputError(f"{folder} is not empty, and nothing is ever overwritten. Choose a new folder.") from None
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Choose another output folder.") from error
    try:
        yield
    except BaseException:
        if not (folder / SUMMARY).exists() and not (folder / "trajectories.parquet").exists():
            shutil.rmtree(folder, ignore_errors=True)
            if existed:
                folder.mkdir(exist_ok=True)
        raise


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_whole(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def open_run(path: str | Path) -> Run:
    """Open a run folder. Its tables are read when they are first asked for."""
    folder = Path(path)
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder} is not a run folder: it has no {MANIFEST}. Give a folder that `cosim run` made.")
    manifest = read_json(folder / MANIFEST)
    version = manifest.get("format_version")
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise InputError(f"{folder} has format version {version}; this cosim reads up to {FORMAT_VERSION}. Upgrade it.")
    if manifest.get("status") == "running":
        raise InputError(f"The run in {folder} is still going, or was killed before it wrote its tables.")
    return Run(folder, manifest, read_json(folder / SUMMARY))


def as_run(run: Run | str | Path) -> Run:
    return run if isinstance(run, Run) else open_run(run)


def read_json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"Cannot read {path}: {error}. Restore it, or make the run again.") from error


class Run:
    """A stored run; get one from `cosim.run` or `cosim.open_run`. docs/run-format.md lists every key and column."""

    def __init__(self, path: Path, manifest: dict[str, Any], summary: dict[str, Any]) -> None:
        self.path = path
        self.manifest = manifest
        self.summary = summary

    def __repr__(self) -> str:
        return f"<Run {self.path}: {self.summary['vehicles']:,} vehicles, {self.manifest['status']}>"

    @property
    def complete(self) -> bool:
        """False if the run was interrupted or SUMO failed. The tables then hold the part that was simulated."""
        return bool(self.manifest["complete"])

    @property
    def warnings(self) -> list[str]:
        """What to know before quoting the figures."""
        return list(self.summary["warnings"])

    @cached_property
    def vehicles(self) -> pd.DataFrame:
        """Totals by vehicle."""
        return self._table("vehicles")

    @cached_property
    def edges(self) -> pd.DataFrame:
        """Totals by edge and interval."""
        return self._table("edges")

    @cached_property
    def patches(self) -> pd.DataFrame:
        """Totals by grid cell and interval."""
        return self._table("patches")

    @cached_property
    def zones(self) -> pd.DataFrame:
        """Totals by zone and interval."""
        return self._table("zones")

    @cached_property
    def timeseries(self) -> pd.DataFrame:
        """Totals by minute, zone and class."""
        return self._table("timeseries")

    @cached_property
    def macro(self) -> pd.DataFrame:
        """The ODE's totals by minute and zone."""
        return self._table("macro")

    @cached_property
    def checked_steps(self) -> pd.DataFrame:
        """Our rates beside SUMO's, for a sample of steps."""
        return self._table("checked_steps")

    @cached_property
    def network(self) -> pd.DataFrame:
        """The edges, with their lines and zones."""
        return self._table("network")

    @cached_property
    def types(self) -> pd.DataFrame:
        """The vehicle types, and what the models took each for."""
        return self._table("types")

    @property
    def concentrations(self) -> pd.DataFrame:
        """µg/m³ by grid cell and interval, once `cosim.disperse` has computed them."""
        return self._table("air/maps")

    @property
    def receptors(self) -> pd.DataFrame:
        """Likewise, by receptor and interval."""
        return self._table("air/receptors")

    @property
    def people(self) -> pd.DataFrame:
        """What each person breathed, once `cosim.assess_exposure` has followed them."""
        return self._table("exposure/people")

    @property
    def risk(self) -> pd.DataFrame:
        """Likewise, the share at risk by group and hour."""
        return self._table("exposure/risk")

    def trajectories(self, begin_s: float = -float("inf"), end_s: float = float("inf")) -> pd.DataFrame:
        """Every sample from ``begin_s`` up to ``end_s``, ordered by time. A million rows take about 70 MB."""
        import pandas as pd

        samples = self._table("trajectories", filters=[("time_s", ">=", begin_s), ("time_s", "<", end_s)])
        for name, table, row in (("vehicle_id", self.vehicles, "vehicle"), ("edge_id", self.network, "edge")):
            codes, names = pd.factorize(table[name])
            samples[name] = pd.Categorical.from_codes(codes[samples[row].to_numpy()], names)
        replacement = self.vehicles["type_index"].where(self.vehicles["type_replaced"]).to_numpy()[samples["vehicle"]]
        samples["type_index"] = pd.Series(replacement).fillna(samples["type_index"]).astype("int32")
        return samples.sort_values(["time_s", "vehicle"], ignore_index=True)

    def _column(self, model: str, quantity: str) -> str:
        return column_name(quantity if model == self.summary["main_model"] else f"{model}_{quantity}")

    def _has(self, table: str) -> bool:
        return (self.path / f"{table}.parquet").exists()

    def _table(self, name: str, **options: Any) -> pd.DataFrame:
        import pandas as pd

        path = self.path / f"{name}.parquet"
        if not self._has(name):
            raise InputError(f"{path} does not exist: this run has no {name.replace('_', ' ').replace('/', ' ')}.")
        try:
            return pd.read_parquet(path, **options)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot read {path}: {error}. Restore it, or make the run again.") from error
