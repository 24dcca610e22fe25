from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import cosim
from cosim.cli.options import Json, NoReport
from cosim.cli.printing import print_json, print_table, print_warnings


def command(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN RUN...", help="The first is the baseline.")],
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE.html", help="By default comparison.html.")
    ] = None,
    zone: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default the zones of the runs' policies.")
    ] = None,
    no_report: NoReport = False,
    as_json: Json = False,
) -> None:
    """Show runs side by side, with a difference map."""
    from cosim.files import unused_path
    from cosim.report.impact_tables import comparison_table

    report = None if no_report else output or unused_path(Path("comparison.html"))
    result = cosim.compare(runs, report, zone=zone)
    print_warnings(result.summary["warnings"])
    if as_json:
        print_json(result.summary | {"report": report and str(report)})
        return
    table = comparison_table(result.runs)
    print_table(table.header, table.rows)
    if report:
        print(f"Report: {report}")
