from xml.etree import ElementTree

import pytest

from cosim.simulator.binaries import run_tool
from cosim.validation.towns import RAILWAY, RIVER, write_town


def driven(scenario):
    routes = scenario.with_suffix(".driven.xml")
    run_tool("sumo", ["-c", str(scenario), "--vehroute-output", str(routes), "--vehroute-output.last-route"], "drive")
    return [route.get("edges").split() for route in ElementTree.parse(routes).iter("route")]


@pytest.mark.parametrize("town", [RIVER, RAILWAY], ids=lambda town: town.name)
def test_everybody_arrives_by_another_crossing_when_one_is_closed(town, tmp_path):
    files = write_town(town, tmp_path, trips=40)
    usual, closed = driven(files.scenario), driven(files.closed_scenario)
    assert len(usual) == len(closed) == 40
    shut = set(files.crossings[town.closure])
    assert any(shut & set(route) for route in usual)
    assert not any(shut & set(route) for route in closed)

    streets = {edge.get("id"): edge.get("name") for edge in ElementTree.parse(files.network).iterfind("edge[@name]")}
    assert {streets[edge] for edge in shut} == {town.closure}
    zoned = [edge for zone in ElementTree.parse(files.zones).iter("taz") for edge in zone.get("edges").split()]
    assert sorted(zoned) == sorted(streets)
