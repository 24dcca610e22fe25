from __future__ import annotations

from typing import Annotated, Any

import typer

import cosim
from cosim.cli.options import Json, NoReport, Output, RunFolder, Set, parse_pairs, parse_share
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
    of, equals, rest = text.partition("=")
    if not equals:
        raise InputError(f"--fleet {text} is not of the form OF=TO[:SHARE]. Write, say, car=battery:40%.")
    to, share = parse_share(rest)
    return {"of": of.strip(), "to": to, "share": share}
