import gzip
import math
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.files.xml_stream import start_tags
from cosim.simulator.binaries import run_tool
from cosim.simulator.configuration import resolve
from cosim.simulator.demand import read_demand, reading
from cosim.simulator.installations import using
from cosim.simulator.network import cached_network, read_network
from tests.town import require

EVERYTHING = """
<vType id="car"/><vType id="van" vClass="delivery" length="7" minGap="2" tau="1.4" accel="1.5" maxSpeed="30"/>
<vTypeDistribution id="inner" vTypes="car van" probabilities="0.2 0.8"/><vTypeDistribution id="outer" vTypes="inner"/>
<routeDistribution id="two"><route refId="north"/><route refId="east" probability="2"/></routeDistribution>
<route id="laps" edges="A0B0 B0B1 B1A1 A1A0" repeat="2"/>
<flow id="nested" type="outer" route="two" begin="0" end="0:04:00" number="12"/>
<flow id="chance" route="ring" begin="0" end="300" probability="0.03" departPos="50" arrivalPos="-60"/>
<flow id="crowd" from="C2B2" to="B2A2" begin="0" end="3" period="0.25"/>
<trip id="early" depart="0" from="B2B1" to="B1B0"/>
<vehicle id="laps" route="laps" depart="25"/>
<trip id="via" depart="30" from="C0C1" via="A2A1" to="C1C2"/>
<trip id="stops" depart="35"><stop edge="C1C0" duration="7"/><stop edge="B0A0" duration="9" parking="true"/></trip>
<trip id="taz" depart="40" fromTaz="west" toTaz="east"/>
<trip id="junctions" depart="45" fromJunction="A2" toJunction="C2"/>
<trip id="xy" depart="50" fromXY="250,-2" toXY="402,100"/>
<person id="errand" depart="55"><personTrip from="A0A1" to="A1A2" vTypes="car"/></person>
<vehicle id="lift" depart="triggered"><route edges="C2C1 C1B1"/></vehicle>
<person id="rider" depart="60"><ride from="C2C1" to="C1B1" lines="lift"/></person>
<flow id="late" type="van" begin="200" end="260" number="2" from="B1B2" to="B2C2"/>
<trip id="unsorted" depart="70" from="B1B2" to="B2C2"/>
"""
ZONES = '<taz id="west" edges="A2A1"/><taz id="east"><tazSink id="B1C1" weight="1"/></taz>'
CLOSED = (
    '<rerouter id="works" edges="A1B1"><interval begin="0" end="{end}">'
    '<closingReroute id="B1C1" disallow="all"/></interval></rerouter>'
)


def demand_of(town, begin_s=0, end_s=math.inf):
    with tempfile.TemporaryDirectory() as folder:
        configuration = resolve(town.sumocfg, Path(folder), {}, [])
        return read_demand(configuration, read_network(configuration.files("net-file")), begin_s, end_s)


def driven(town):
    """Bare SUMO's trips, by their intended departure."""
    run_tool("sumo", ["-c", str(town.sumocfg), "--tripinfo-output", str(town.folder / "trips.xml")], "simulate")
    trips = pd.DataFrame(found for tag, found in start_tags(town.folder / "trips.xml") if tag == "tripinfo")
    trips = trips.astype({"depart": float, "departDelay": float, "routeLength": float})
    waited_s = trips["departDelay"].where(~trips["id"].isin(["lift", "errand_0"]), 0)
    edges = {f"{end}_edge": trips[f"{lane}Lane"].str[:-2] for end, lane in (("origin", "depart"), ("to", "arrival"))}
    return trips.assign(depart_s=np.ceil(trips["depart"] - waited_s), **edges)


def side_by_side(demand, town):
    order = ["origin_edge", "depart_s"]
    ours, sumos = (table.sort_values(order, ignore_index=True) for table in (demand.trips, driven(town)))
    assert ours["origin_edge"].tolist() == sumos["origin_edge"].tolist()
    assert ours["destination_edge"].tolist() == sumos["to_edge"].tolist()
    assert ours["depart_s"].tolist() == pytest.approx(sumos["depart_s"].tolist(), abs=1)
    assert ours["length_m"].tolist() == pytest.approx(sumos["routeLength"].tolist(), abs=1)
    assert [demand.types[index].name for index in ours["type_index"]] == sumos["vType"].tolist()
    return ours.set_index(sumos["id"])


@pytest.mark.parametrize("old", [False, True])
def test_each_trip_is_the_one_that_sumo_drives(town, old):
    home = Path(os.environ.get("COSIM_OLD_SUMO", Path(sys.prefix, "old-sumo", "sumo")))
    require(not old or home.is_dir(), "no older SUMO; run `make old-sumo`")
    by_edges = EVERYTHING.replace('fromXY="250,-2" toXY="402,100"', 'from="B0C0" to="C0C1"')  # 1.15 takes no XY
    with using(home if old else None):
        demand = demand_of(town.scenario(by_edges if old else EVERYTHING, ZONES, seed=7, junction_taz=True))
        trips = side_by_side(demand, town)
    assert "unsorted" not in trips.index
    assert ["order of departure" in warning for warning in demand.warnings] == [True]
    assert trips["stop_s"][trips["stop_s"] > 0].to_dict() == {"stops": 7}
    assert trips["keeps_route"][["laps", "via", "stops", "chance.0", "lift"]].all()
    assert not trips["keeps_route"][["early", "taz", "xy", "crowd.0", "crowd.11"]].any()

    van = [kind.name for kind in demand.types].index("van")
    assert demand.driving.loc[van].tolist() == [30, 1, 9, 1.4, 1.5]
    assert demand.types[van].emission_class == ("HBEFA3/LDV" if old else "HBEFA4/LCV_diesel_N1-III_Euro-6ab")
    edge_ids = read_network([town.folder / "town.net.xml"]).edges["edge_id"].to_numpy()
    routes = [" ".join(edge_ids[rows]) for rows in np.split(demand.route_edges, demand.route_starts[1:-1])]
    assert routes[demand.trips["depart_s"].tolist().index(25)] == " ".join(["A0B0 B0B1 B1A1 A1A0"] * 3)


def test_a_flow_lasts_from_the_scenarios_begin_to_its_end_and_a_type_has_its_own_scale(town):
    flows = '<vType id="twice" scale="2"/><flow id="f" route="east" period="1000" begin="0"/>'
    town.scenario(f'{flows}<flow id="g" type="twice" route="north" period="9000" begin="0"/>', begin=1500, end=90_500)
    trips = side_by_side(demand_of(town, 1500), town)
    assert trips["origin_edge"].value_counts().to_dict() == {"A1B1": 89, "B0B1": 19}


def test_a_closed_edge_is_avoided_and_what_stays_unseen_is_told(town):
    trips = '<trip id="t" depart="5" from="A1B1" to="C1C2"/>'
    trips += '<vehicle id="v" depart="9"><route edges="A0A1 A1B1 B1C1 C1C2"/></vehicle>'
    demand = demand_of(town.scenario(trips, CLOSED.format(end=500), end=500, ignore_route_errors=True))
    assert side_by_side(demand, town)["length_m"]["t"] > 900  # 600 m by the closed edge
    assert demand.warnings == []
    others = (
        '<calibrator id="c" edge="A0B0" pos="9"><flow begin="0" end="99" route="r" vehsPerHour="900"/></calibrator>'
    )
    others = f'<route id="r" edges="A0B0"/>{others}<edgeData id="mine" file="mine.xml"/>'
    demand = demand_of(town.scenario(trips, CLOSED.format(end=2) + others, end=500))
    assert len(demand.trips) == 2
    assert [warning.split()[8] for warning in demand.warnings] == ["<closingReroute>", "<calibrator>"]
    assert not (town.folder / "mine.xml").exists()


def test_a_persons_later_trips_count_and_one_who_waits_for_ever_holds_nothing_up(town):
    town.scenario(
        '<vType id="own"/><person id="p" depart="0"><personTrip from="A0B0" to="C1C2" vTypes="own"/>'
        '<stop edge="C1C2" duration="3000"/><ride to="B2A2" lines="back"/></person>'
        '<vehicle id="back" depart="triggered" departPos="90"><route edges="C1C2 C2B2 B2A2"/></vehicle>'
        '<person id="stranded" depart="1"><ride from="A0B0" to="B0C0" lines="none"/></person>'
    )
    assert demand_of(town).trips["depart_s"].tolist() == pytest.approx(driven(town)["depart"].tolist(), abs=15)


def test_only_another_demand_is_expanded_anew(town, monkeypatch):
    expand, expansions = reading._expand, []
    monkeypatch.setattr(reading, "_expand", lambda *given: expansions.append(1) or expand(*given))
    part, include = town.folder / "part.xml.gz", '<include href="part.xml.gz"/>'
    for number, scale, expanded in ((3, 1, 1), (3, 2.5, 1), (4, 1, 2)):
        part.write_bytes(
            gzip.compress(f'<routes><flow id="f" route="east" end="9" number="{number}"/></routes>'.encode(), mtime=0)
        )
        assert demand_of(town.scenario(include, scale=scale)).trips["vehicles"].tolist() == [scale] * number
        assert len(expansions) == expanded


@pytest.mark.parametrize(
    ("demand", "cause"),
    [
        ('<trip id="t" depart="0" from="X" to="A0B0"/>', "'X'"),
        ('<flow id="f" route="east" end="3600" number="1000000000"/>', "limit of 1,000,000 vehicles"),
        ('<flow id="f" route="east" period="0.001"/>', "limit of 1,000,000 vehicles"),
        ('<vehicle id="v" route="east" depart="20:00:00:00"/>', "limit of 14 days"),
        ('<include href="town.rou.xml"/>', "includes itself"),
    ],
)
def test_a_bad_demand_is_refused_with_its_file(town, demand, cause):
    with pytest.raises(cosim.InputError, match=rf"(?s)town\.rou\.xml.*{cause}"):
        demand_of(town.scenario(demand))


def test_the_cached_network_is_the_one_read(hilly_town):
    read = read_network(paths := [hilly_town.folder / "town.net.xml"])
    for cached in (cached_network(paths), cached_network(paths)):
        pd.testing.assert_frame_equal(cached.edges, read.edges, check_exact=True)
        assert (cached.frame, cached.fingerprint()) == (read.frame, read.fingerprint())
