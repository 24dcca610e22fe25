"""What a user can set for a run, and the scenario file that holds it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, get_args

from pydantic import Field, field_validator

from cosim.emissions.wear import Edition
from cosim.errors import InputError
from cosim.files import Section, merged, nested, read_toml, validate
from cosim.runs.vehicle_files import vehicle_changes
from cosim.traffic import demo, shelf
from cosim.traffic.policy_settings import Policy
from cosim.traffic.shelf import DEMO

_PATH_KEYS = ("zones", "file", "weather", "background", "receptors", "canyons", "stations", "monitor")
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
    scale: float | None = Field(default=None, gt=0)
    sumo_args: tuple[str, ...] = ()
    policies: dict[str, Policy] = Field(default_factory=dict)


@dataclass(frozen=True)
class Scenario:
    name: str
    sumocfg: Path | None  # None for the demo, which is written into the run folder
    description: str
    flags: Mapping[str, object]  # SUMO options; None leaves the scenario's own
    sumo_args: tuple[str, ...]
    settings: Settings
    policies: Mapping[str, Policy]
    own_policies: Mapping[str, Callable[..., object]] = field(default_factory=dict)
    macro: Path | None = None
    live: bool = False
    pace: float | None = None


def load_scenario(
    source: str | Path, flags: Mapping[str, object], sumo_args: Sequence[str], settings: Mapping[str, Any]
) -> Scenario:
    """A name, a .sumocfg or a scenario .toml. The other arguments override what a .toml says."""
    if isinstance(sumo_args, str):
        raise InputError(f"sumo_args must be a list of arguments, such as {sumo_args.split()}.")
    given = {name: value for name, value in flags.items() if value is not None}
    values = merged(read_scenario(source, Path()), with_files(nested(settings), Path(), "Settings")) | given
    scenario = scenario_of(validate(ScenarioFile, values, "Settings"), Path(source).stem)
    return replace(scenario, sumo_args=(*scenario.sumo_args, *map(str, sumo_args)))


def read_scenario(source: str | Path, folder: Path) -> dict[str, Any]:
    """The keys of a scenario file, with every path whole."""
    values: dict[str, Any] = {"scenario": str(source)}
    if (path := folder / source).suffix.lower() == ".toml":
        validate(ScenarioFile, values := with_files(read_toml(path), folder := path.parent, path), path)
    if (name := values["scenario"]) == DEMO:
        return values
    if (folder / name).is_file() or name not in shelf.names():
        return values | {"scenario": str((folder / name).absolute())}
    if (sumocfg := shelf.find(name)) is None:
        raise InputError(f"The scenario {name!r} is not on this machine yet. Get it with `cosim scenario get {name}`.")
    return values | {"scenario": str(sumocfg)}


def scenario_of(described: ScenarioFile, name: str) -> Scenario:
    sumocfg = None if described.scenario == DEMO else Path(described.scenario)
    if sumocfg is not None and not sumocfg.is_file():
        cause = "is a folder" if sumocfg.is_dir() else "does not exist"
        raise InputError(f"The scenario {sumocfg} {cause}. Give a .sumocfg, a scenario .toml or a name.")
    return Scenario(
        name=name,
        sumocfg=sumocfg,
        description=" ".join(
            filter(None, [described.description, shelf.description_of(sumocfg) if sumocfg else demo.DESCRIPTION])
        ),
        flags=described.model_dump(include={"begin", "end", "seed", "scale"}),
        sumo_args=described.sumo_args,
        settings=Settings(**described.model_dump(include=set(Settings.model_fields))),
        policies=described.policies,
    )


def overridden(base: Mapping[str, Any], changes: Mapping[str, Any]) -> Settings:
    """``changes`` is nested as the TOML is, or has dotted keys such as ``patches.cell_m``."""
    return validate(Settings, merged(base, with_files(nested(changes), Path(), "Settings")), "Settings")


def with_files(values: Mapping[str, Any], folder: Path, source: object) -> dict[str, Any]:
    """Start paths at ``folder``, and spell out vehicles, so that the values stand on their own."""
    whole = dict(values)
    for key, value in values.items():
        if key == "vehicles" and isinstance(value, Mapping):
            whole[key] = {
                name: vehicle_changes(given, folder, f"{source}: vehicles.{name}") for name, given in value.items()
            }
        elif isinstance(value, Mapping) and key not in ("factors", "slurm"):
            whole[key] = with_files(value, folder, source)
        elif key in _PATH_KEYS and isinstance(value, str | Path):
            whole[key] = str((folder / value).resolve())
    return whole
