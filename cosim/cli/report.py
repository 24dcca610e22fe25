from __future__ import annotations

import cosim
from cosim.cli.options import Json, RunFolder
from cosim.cli.printing import print_run


def command(folder: RunFolder, as_json: Json = False) -> None:
    """Draw the report of a stored run again."""
    run = cosim.open_run(folder)
    cosim.write_report(run)
    print_run(run, as_json)
