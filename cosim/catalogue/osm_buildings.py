"""A map's buildings as SUMO's polygons, with their heights, for street canyons."""

from __future__ import annotations

import tempfile
from pathlib import Path

from cosim.files.xml_stream import start_tags
from cosim.simulator.binaries import run_tool

_TYPES = '<polygonTypes><polygonType id="building" name="building" color="255,230,230" layer="-1"/></polygonTypes>'


def write_buildings(osm_file: Path, network_file: Path, target: Path) -> None:
    """Nothing is written for a map without any."""
    if not any(tag == "tag" and found.get("k") == "building" for tag, found in start_tags(osm_file)):
        return
    with tempfile.TemporaryDirectory(dir=target.parent) as place:
        (types := Path(place, "types.xml")).write_text(_TYPES, encoding="utf-8")
        files = ["--osm-files", str(osm_file), "--net-file", str(network_file), "--type-file", str(types)]
        run_tool(
            "polyconvert",
            [*files, "--discard", "--all-attributes", "-o", str(target)],
            f"read the buildings of {osm_file.name}",
        )
    if not any(tag == "poly" for tag, _ in start_tags(target)):
        target.unlink()
