"""Options that mean the same in every command."""

from __future__ import annotations

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from cosim.errors import InputError

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else, on stdout.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Do not draw report.html.")]
RunFolder = Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.", show_default=False)]
Output = Annotated[
    Path | None, typer.Option("-o", "--output", metavar="RUN", help="A new or empty folder; by default under runs/.")
]
Scenario = Annotated[str, typer.Argument(metavar="[SCENARIO]", help="A name, a .sumocfg or a scenario .toml.")]
Begin = Annotated[float | None, typer.Option(metavar="SECONDS", help="Begin here instead.")]
End = Annotated[float | None, typer.Option(metavar="SECONDS", help="End here instead.")]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="A setting, such as patches.cell_m=50. May be repeated."),
]


def parse_pairs(pairs: list[str] | None, flag: str = "--set") -> dict[str, Any]:
    """A value is read as TOML reads it, and else as text."""
    parsed = {}
    for pair in pairs or []:
        key, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"{flag} {pair} has no value. Write KEY=VALUE.")
        try:
            parsed[key.strip()] = tomllib.loads(f"value = {value}")["value"]
        except tomllib.TOMLDecodeError:
            parsed[key.strip()] = value.strip()
    return parsed
