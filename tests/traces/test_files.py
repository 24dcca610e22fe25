import re

import pytest

import cosim
from cosim.simulator.binaries import run_tool

SPEEDS = [0, 9, 18, 27, 36, 36, 18, 0]  # km/h: 40 m
FLOW = '<flow id="f" route="ring" end="20" period="9"/>'


def traced(folder, text, name="t.csv", **options):
    (path := folder / name).write_text(text)
    return cosim.trace(path, **options)


def table(header="time_s,speed_km_h", row="{t},{v}", speeds=SPEEDS, start=0):
    return "".join([f"{header}\n" * bool(header), *(row.format(t=t, v=v) + "\n" for t, v in enumerate(speeds, start))])


def co2_g(trace):
    return trace.summary["exhaust_g"]["polynomial"]["CO2"]


def said(trace):
    return " ".join(trace.summary["warnings"])


def simulate(town, *arguments):
    run_tool("sumo", ["-c", str(town.sumocfg), "--precision", "6", *map(str, arguments)], "simulate")


@pytest.mark.parametrize(
    "text",
    [
        table("A schedule\nTest Time, secs\tTarget Speed, km/h", "{t}\t{v}"),
        table("time_s,speed,unit", "{t},{v},km/h"),
        table(speeds=[-0.01, *SPEEDS[1:]]),
        table(
            "GPS Time, Device Time,GPS Speed (Meters/second),Speed (OBD)(km/h)\n-,01-May-2024 09:00:00.5,-,-",
            "-,01-May-2024 09:00:0{t}.5,1,{v}",
            start=1,
        ),
    ],
)
def test_loggers_files_give_the_clean_files_figures(text, tmp_path):
    trace = traced(tmp_path, text)
    assert trace.summary["distance_km"] == pytest.approx(0.04)
    assert co2_g(trace) == pytest.approx(co2_g(traced(tmp_path, table())))


def test_an_empty_speed_is_bridged_and_a_wrong_one_is_named(tmp_path):
    trace = traced(tmp_path, table("time_s,speed_m_s", speeds=[10, 10, "", 10]))
    assert trace.summary["distance_km"] == pytest.approx(0.04)
    assert "1 row has no speed" in said(trace)
    assert "396 km/h" in said(traced(tmp_path, table("time_s,speed_m_s", speeds=[110] * 3)))
    with pytest.raises(cosim.InputError, match=r"row 3.*reversing"):
        traced(tmp_path, table(speeds=[0, -1, 0]))


def test_parking_is_no_idling(tmp_path):
    once = co2_g(traced(tmp_path, table()))
    drives = [table("", "{t},{v},900", start=start) for start in (0, 4000)]
    parked = "".join(f"{time_s},0,0\n" for time_s in range(10, 4000, 10))
    assert co2_g(traced(tmp_path, "time_s,speed_km_h,rpm\n" + parked.join(drives))) == pytest.approx(2 * once)
    assert "counts as idling" in said(traced(tmp_path, table(speeds=[*SPEEDS, *[0] * 2000])))
    at_a_light = traced(tmp_path, "time_s,speed_km_h,rpm\n" + drives[0] + table("", "{t},0,0", start=8))
    assert (co2_g(at_a_light), at_a_light.vehicles["en_route_s"][0]) == pytest.approx((once, 16))
    overnight = traced(tmp_path, table("id,time_s,speed_km_h", "a,{t},{v}") + "b,9,0\nb,30000,0\n")
    assert co2_g(overnight) == pytest.approx(once)
    assert "such as 'b'" in said(overnight)


def test_positions_give_speeds(tmp_path):
    point = '<trkpt lat="0" lon="0.000{t}"><time>2024-01-01T00:00:0{t}Z</time></trkpt>'
    track = f"<trk><name>a</name><trkseg>{table('', point)}</trkseg></trk>"
    gpx = f'<gpx xmlns="http://www.topografix.com/GPX/1/1">{track * 2}</gpx>'
    for trace, vehicles in [
        (traced(tmp_path, gpx, "t.gpx"), 2),
        (traced(tmp_path, table("t,lat,lon", "{t},0,0.000{t}")), 1),
    ]:
        # The equator is 40,075,017 m long.
        assert trace.samples["speed_m_s"].tolist() == pytest.approx([40_075_017 / 3.6e6] * 8 * vehicles)
        assert trace.summary["vehicles"] == vehicles
    own_speeds = gpx.replace("</time>", "</time><extensions><speed>9</speed></extensions>")
    assert set(traced(tmp_path, own_speeds, "t.gpx").samples["speed_m_s"]) == {9}
    with pytest.raises(cosim.InputError, match="without a time"):
        traced(tmp_path, re.sub("<time>.*</time>", "", gpx), "t.gpx")


def test_sumos_plain_headers_keep_persons_apart(town, tmp_path):
    town.scenario(FLOW + '<person id="p" depart="20"><walk edges="B0B1"/></person>')
    simulate(town, "--fcd-output", tmp_path / "f.csv", "--output.column-header", "plain")
    simulate(town, "--fcd-output", tmp_path / "f.xml")
    plain = cosim.trace(tmp_path / "f.csv")
    assert plain.summary["vehicles"] == 3
    assert co2_g(plain) == pytest.approx(co2_g(cosim.trace(tmp_path / "f.xml")))


@pytest.mark.parametrize("name", ["e.xml", "e.csv"])
def test_step_scaled_figures_are_not_scaled_again(name, town, tmp_path):
    town.scenario(FLOW, step_length=0.5)
    simulate(town, "--emission-output", tmp_path / name, "--emission-output.step-scaled", "1")
    own, other = (cosim.trace(tmp_path / name, emission_class=kind) for kind in (None, "HBEFA4/PC_BEV"))
    assert own.summary["sumo_g"]["CO2"] == pytest.approx(co2_g(own), rel=1e-3)
    assert other.summary["sumo_g"] == own.summary["sumo_g"]
    assert ("taken per step" in said(own)) == (name == "e.csv")


@pytest.mark.parametrize("name", ["e.xml", "e.csv"])
def test_mesoscopic_jumps_in_speed_are_no_accelerations(name, town, tmp_path):
    town.scenario('<flow id="f" route="ring" end="20" period="1"/>')
    simulate(town, "--mesosim", "--emission-output", tmp_path / name)
    trace = cosim.trace(tmp_path / name)
    assert trace.samples.groupby("vehicle_id")["speed_m_s"].diff().abs().max() > 1
    assert co2_g(trace) == pytest.approx(trace.summary["sumo_g"]["CO2"], rel=1e-3)
    assert "mesoscopic" in said(trace)


def test_vtypes_give_a_runs_types_and_figures(town, tmp_path):
    town.scenario(
        '<vType id="bus" vClass="bus"/><vTypeDistribution id="mix"><vType id="heavy" mass="2400"/></vTypeDistribution>'
        '<flow id="f" route="ring" type="mix" end="20" period="9"/>'
        '<vehicle id="b" route="ring" type="bus" depart="20"/>'
        '<vehicle id="c" route="ring" depart="25"/>'
    )
    run = cosim.run(town.sumocfg, tmp_path / "run", report=False)
    simulate(town, "--fcd-output", tmp_path / "f.xml")
    summary = cosim.trace(tmp_path / "f.xml", vtypes=town.folder / "town.rou.xml").summary
    assert summary["types"] == run.types.drop(columns="energy_parameters").to_dict("records")
    for model, amounts in run.summary["exhaust_g"].items():
        assert summary["exhaust_g"][model] == pytest.approx(amounts, rel=1e-4)
    (tmp_path / "few.xml").write_text('<routes><vType id="bus"/></routes>')
    with pytest.raises(cosim.InputError, match="lack: heavy"):
        cosim.trace(tmp_path / "f.xml", vtypes=tmp_path / "few.xml")


@pytest.mark.parametrize(("output", "route"), [("--emission-output", "ring"), ("--battery-output", "east")])
def test_electric_vehicles_match_sumo_given_their_types(output, route, town, tmp_path):
    """Battery output has no headings, so its route has no bends."""
    town.scenario(
        '<vType id="e" emissionClass="Energy/unknown" mass="7000"><param key="has.battery.device" value="true"/>'
        f'</vType><flow id="f" type="e" route="{route}" end="20" period="9"/>'
    )
    simulate(town, output, path := tmp_path / "out.xml")
    bare, summary = cosim.trace(path), cosim.trace(path, vtypes=town.folder / "town.rou.xml").summary
    assert co2_g(bare) == 0
    assert "--vtypes" in said(bare)
    assert summary["electricity_Wh"]["polynomial"] == pytest.approx(summary["sumo_electricity_Wh"], rel=0.01)
