"""What a user can set for a run, and the scenario file that holds it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, get_args

from pydantic import Field, field_validator

from cosim.emissions.wear import Edition
from cosim.errors import InputError
from cosim.files import Section, merged, nested, read_toml, validate
from cosim.runs.vehicle_files import vehicle_changes

DEMO = "demo"
MAX_ZONES = 30
ModelName = Literal["polynomial", "physical", "average_speed", "published"]
MODEL_NAMES = get_args(ModelName)


class PatchSettings(Section):
    cell_m: float = Field(default=30.0, ge=1, le=100_000)
    interval_s: float = Field(default=900.0, ge=1)
    zones: int | str = 6  # a count, or a file

    @field_validator("zones")
    @classmethod
    def _few_zones(cls, zones: int | str) -> int | str:
        if isinstance(zones, int) and not 1 <= zones <= MAX_ZONES:
            raise ValueError(f"choose from 1 to {MAX_ZONES} zones")
        return zones


class WearSettings(Section):
    edition: Edition = 2016
    placement: Literal["work", "even"] = "work"


class ResuspensionSettings(Section):
    enabled: bool = False
    silt_g_m2: float | None = Field(default=None, gt=0)  # for every street; else by its traffic
    day_factor: float | None = Field(default=None, gt=0)  # a day's traffic over the run's; else by the run's length


class Settings(Section):
    """Everything that leaves the traffic as it is."""

    models: tuple[ModelName, ...] = Field(default=("polynomial", "physical", "average_speed"), min_length=1)
    trajectories: bool = True
    sumo_totals: bool = True
    patches: PatchSettings = PatchSettings()
    wear: WearSettings = WearSettings()
    resuspension: ResuspensionSettings = ResuspensionSettings()
    vehicles: dict[str, dict[str, Any]] = Field(default_factory=dict)  # changes to the physical vehicle, by type id

    def for_traffic(self, mesoscopic: bool) -> Settings:
        """Mesoscopic vehicles have no acceleration, so only what rests on distance and mean speed applies."""
        if not mesoscopic:
            return self
        return self.model_copy(
            update={"models": ("average_speed",), "wear": self.wear.model_copy(update={"placement": "even"})}
        )


class ScenarioFile(Settings):
    format_version: Literal[1] = 1
    scenario: str
    description: str = ""
    begin: float | None = None
    end: float | None = None
    seed: int | None = None
    sumo_args: tuple[str, ...] = ()


@dataclass(frozen=True)
class Scenario:
    name: str
    sumocfg: Path | None  # None for the demo, which is written into the run folder
    description: str
    flags: Mapping[str, object]  # SUMO options; None leaves the scenario's own
    sumo_args: tuple[str, ...]
    settings: Settings
    macro: Path | None = None


def load_scenario(
    source: str | Path, flags: Mapping[str, object], sumo_args: Sequence[str], settings: Mapping[str, Any]
) -> Scenario:
    """A name, a .sumocfg or a scenario .toml. The other arguments override what a .toml says."""
    if isinstance(sumo_args, str):
        raise InputError(f"sumo_args must be a list of arguments, such as {sumo_args.split()}.")
    path = Path(source)
    if path.suffix.lower() == ".toml":
        described = validate(ScenarioFile, _with_files(read_toml(path), path.parent, path), path)
        folder = path.parent
    else:
        described, folder = ScenarioFile(scenario=str(source)), Path()
    sumocfg = None if described.scenario == DEMO else folder / described.scenario
    if sumocfg is not None and not sumocfg.is_file():
        cause = "is a folder" if sumocfg.is_dir() else "does not exist"
        raise InputError(f"The scenario {sumocfg} {cause}. Give a .sumocfg, a scenario .toml or the name {DEMO!r}.")
    return Scenario(
        name=path.stem,
        sumocfg=sumocfg,
        description=described.description,
        flags={name: getattr(described, name) if value is None else value for name, value in flags.items()},
        sumo_args=(*described.sumo_args, *map(str, sumo_args)),
        settings=overridden(described.model_dump(include=set(Settings.model_fields), exclude_unset=True), settings),
    )


def overridden(base: Mapping[str, Any], changes: Mapping[str, Any]) -> Settings:
    """``changes`` is nested as the TOML is, or has dotted keys such as ``patches.cell_m``."""
    return validate(Settings, merged(base, _with_files(nested(changes), Path(), "Settings")), "Settings")


def _with_files(values: dict[str, Any], folder: Path, source: object) -> dict[str, Any]:
    """Start paths at ``folder``, and spell out vehicles, so that a run's manifest stands on its own."""
    if isinstance(patches := values.get("patches"), Mapping) and isinstance(zones := patches.get("zones"), str | Path):
        values = values | {"patches": {**patches, "zones": str((folder / zones).resolve())}}
    if not isinstance(vehicles := values.get("vehicles"), Mapping):
        return values
    spelled = {name: vehicle_changes(given, folder, f"{source}: vehicles.{name}") for name, given in vehicles.items()}
    return values | {"vehicles": spelled}
