"""A scenario's streets from a SUMO network that is there already."""

from __future__ import annotations

import gzip
import shutil
from collections.abc import Sequence
from pathlib import Path

from cosim.catalogue.shelf import buildings_of, network_of
from cosim.errors import InputError
from cosim.files.xml_stream import start_tags
from cosim.simulator.binaries import run_tool
from cosim.simulator.network import read_network


def is_network(path: Path) -> bool:
    return path.suffix.lower() != ".pbf" and next(start_tags(path))[0] == "net"


def build(network_file: Path, box: Sequence[float] | None, sumocfg: Path, left_hand: bool) -> str:
    """Copy the network, or its part in the box, and return its description."""
    if left_hand:
        raise InputError(f"{network_file} is a SUMO network, which has its side of the road. Leave --left-hand out.")
    if box:
        read_network([network_file]).frame.crs("--bbox")
        cut = f"--keep-edges.in-geo-boundary={','.join(map(str, box))}"
        arguments = ["-s", str(network_file), cut, "--output.street-names", "-o", str(network_of(sumocfg))]
        run_tool("netconvert", arguments, f"cut {network_file.name} to the box")
    else:
        with network_file.open("rb") as source, network_of(sumocfg).open("wb") as target:
            if source.peek(2).startswith(b"\x1f\x8b"):
                shutil.copyfileobj(source, target)
            else:
                with gzip.GzipFile("", "wb", 6, target, mtime=0) as packed:
                    shutil.copyfileobj(source, packed)
    stem = network_file.name.partition(".net.xml")[0]
    if (buildings := network_file.with_name(f"{stem}.buildings.xml.gz")).is_file():  # of a scenario that we made
        shutil.copyfile(buildings, buildings_of(sumocfg))
    return f"The streets are those of {network_file.name.replace('--', '-')}."
