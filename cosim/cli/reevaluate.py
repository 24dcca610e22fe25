from __future__ import annotations

import re
from typing import Annotated, Any

import typer

import cosim
from cosim.cli.options import Json, NoReport, Output, RunFolder, Set, parse_pairs
from cosim.cli.printing import print_run
from cosim.errors import InputError


def command(
    folder: RunFolder,
    output: Output = None,
    fleet: Annotated[
        list[str] | None,
        typer.Option(
            metavar="OF=TO[:SHARE]",
            help="Such as car=battery:40% or van=HBEFA4/LCV_diesel_N1-III_Euro-6d. May be repeated.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(help="Decides which vehicles change.")] = 0,
    settings: Set = None,
    no_report: NoReport = False,
    as_json: Json = False,
) -> None:
    """Evaluate a stored run again with another fleet or other settings, without simulating."""
    changes = [_fleet_change(text) for text in fleet or []]
    run = cosim.reevaluate(
        folder, output, fleet=changes, seed=seed, settings=parse_pairs(settings), report=not no_report
    )
    print_run(run, as_json)


def _fleet_change(text: str) -> dict[str, Any]:
    if not (match := re.fullmatch(r"(.+?)=([^:]+)(?::\s*(\d*\.?\d+)\s*(%?))?", text)):
        raise InputError(f"--fleet {text} is not of the form OF=TO[:SHARE]. Write, say, car=battery:40%.")
    of, to, share, percent = match.groups()
    return {"of": of.strip(), "to": to.strip(), "share": float(share or 1) / (100 if percent else 1)}
