from __future__ import annotations

import warnings
from pathlib import Path
from typing import Annotated

import typer

import cosim
from cosim.cli.options import Json, RunFolder
from cosim.cli.printing import print_json, print_warnings


def command(
    folder: RunFolder,
    layer: Annotated[str, typer.Argument(metavar="LAYER", help="air, receptors, patches, edges or setbacks.")],
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FILE", help=".tif, .gpkg, .geojson or .csv.")],
    by_interval: Annotated[bool, typer.Option("--by-interval", help="Keep the intervals apart.")] = False,
    as_json: Json = False,
) -> None:
    """Write emissions, concentrations or setbacks as a file for a GIS."""
    write(folder, layer, output, by_interval)
    if as_json:
        print_json({"file": str(output)})
    else:
        print(f"Written: {output}")


def write(folder: Path, layer: str, output: Path, by_interval: bool) -> None:
    with warnings.catch_warnings(record=True) as caught:
        cosim.export(folder, layer, output, by_interval=by_interval)
    print_warnings([str(warning.message) for warning in caught])
