import pytest

import cosim
from cosim.simulator.configuration import resolve
from cosim.simulator.demand import read_demand
from cosim.simulator.network import read_network

DEMAND = """
<vType id="van" vClass="delivery"/>
<routeDistribution id="one"><route refId="north" probability="3"/></routeDistribution>
<flow id="period" route="ring" begin="0" end="100" period="9"/>
<flow id="number" route="east" begin="0" end="0:02:00" number="7" type="van"/>
<flow id="hourly" from="C2B2" to="A1A0" begin="5" number="5" vehsPerHour="180"/>
<interval begin="10" end="400"><flow id="inherits" route="one" period="40"/></interval>
<trip id="early" depart="12" from="B2B1" to="B1B0"/>
<vehicle id="own" depart="30"><route edges="C1C0 C0B0"/></vehicle>
<trip id="taz" depart="40" fromTaz="west" toTaz="east"/>
"""
ZONES = '<taz id="west" edges="A2A1"/><taz id="east"><tazSink id="B1C1" weight="1"/></taz>'


def demand_of(town, folder, begin_s=0, end_s=1000):
    configuration = resolve(town.sumocfg, folder / "merged", {}, [])
    return read_demand(configuration, read_network(configuration.files("net-file")), begin_s, end_s)


def test_the_trips_read_are_those_that_sumo_starts(town, tmp_path):
    town.scenario(DEMAND, ZONES, begin=20, end=300)
    started = cosim.run(town.sumocfg, tmp_path / "run", report=False).vehicles
    read = demand_of(town, tmp_path, 20, 300).trips
    assert read.groupby("origin_edge")["vehicles"].sum().to_dict() == started["origin_edge"].value_counts().to_dict()
    assert sorted(read["depart_s"]) == pytest.approx(sorted(started["depart_s"]), abs=2)


def test_an_unknown_edge_is_named(town, tmp_path):
    with pytest.raises(cosim.InputError, match=r"(?s)town.rou.xml.*'X'"):
        demand_of(town.scenario('<trip id="t" depart="0" from="X" to="A0B0"/>'), tmp_path)
