import re
import shutil
import signal
import socket

import psutil
import pytest
from playwright.sync_api import expect

import cosim
from tests.town import cli, wait_for

WHOLE = {"west": -500, "south": -500, "east": 1000, "north": 1000}


def test_every_zoom_and_filter_sums_to_the_runs_figures(server, stored_run):
    def heat(**query):
        return server.http.get("api/map/heat", params={"scenario": stored_run.path.name} | WHOLE | query).json()

    fine, coarse = heat(), heat(across=4)
    assert len(coarse["values"]) <= 9 < len(fine["values"])
    assert [sum(fine["values"]), sum(coarse["values"])] == pytest.approx(
        [stored_run.vehicles["CO2_g"].sum()] * 2, rel=1e-5
    )
    trucks = stored_run.timeseries.query("category == 'truck' and 60 <= begin_s < 180")["brake_PM10_g"].sum()
    assert sum(heat(layer="brake_PM10_g", category="truck", begin_s=60, end_s=180)["values"]) == pytest.approx(
        trucks, rel=1e-5
    )
    assert "Did you mean 'NOx_g'" in heat(layer="NOx")["detail"]


@pytest.mark.parametrize(("width", "height"), [(1366, 768), (390, 780)])
def test_history_offline_at_laptop_and_phone_widths(width, height, start, stored_run, page, tmp_path):
    cosim.disperse(shutil.copytree(stored_run.path, tmp_path / "town"), report=False, background_ug_m3={"PM10": 15})
    server, asked = start("serve", "town"), []
    page.set_viewport_size({"width": width, "height": height})
    page.on("request", lambda request: asked.append(request.url))
    page.goto(server.url)
    expect(page.locator("#total")).to_have_text(f"{stored_run.vehicles['CO2_g'].sum() / 1000:.3g} kg in view")
    expect(page.locator("#legend-title")).to_have_text("CO2 in each 50 m cell")
    frame = page.locator("#map").bounding_box()
    page.mouse.move(frame["x"] + frame["width"] / 2 - 5, frame["y"] + frame["height"] / 2 + 5)
    expect(page.locator("#tip")).to_contain_text("g")
    page.click("#play")
    expect(page.locator("#clock")).to_contain_text(re.compile("00:0[1-9] to"))
    page.select_option("#layer", "PM10_ug_m3")
    expect(page.locator("#ticks span")).to_have_text(["0 µg/m³", "40 µg/m³", "≥ 80 µg/m³"])
    expect(page.locator("#background")).to_contain_text("Background, included: 15 µg/m³")
    expect(page.locator("#wind")).to_have_text("Wind 3.0 m/s from the west (270°)")
    assert page.evaluate("document.documentElement.scrollWidth") == width
    assert all(url.startswith(server.url) for url in asked)


def test_devices_appear_as_they_come_and_their_names_stay_text(start, drive, page):
    page.goto((server := start("serve")).url)
    expect(page.locator("#notice")).to_contain_text("No scenario yet")
    hostile = "<img src=x onerror=document.title=1>"
    server.post(drive(hostile, hostile, range(1)))
    expect(page.locator("#clock")).to_have_text("00:00:00, 1 under way")
    expect(page.locator("#scenario")).to_have_text(hostile)
    (vehicle,) = server.http.get(
        "api/map/vehicles", params={"scenario": hostile, "west": 0, "south": 0, "east": 1e7, "north": 1e7}
    ).json()["vehicles"]
    assert vehicle["trail"] == pytest.approx([2_974_456.8, 8_045_445.2], abs=20)  # EPSG:3857
    frame = page.locator("#map").bounding_box()
    for step in range(49):  # it is somewhere in the cell at the centre
        page.mouse.move(frame["width"] / 2 + 4 * (step % 7 - 3), frame["y"] + frame["height"] / 2 + 4 * (step // 7 - 3))
        if hostile in page.locator("#tip").inner_text():
            break
    expect(page.locator("#tip")).to_contain_text(hostile)
    assert page.title() == "cosim map"
    expect(page.locator("#widened")).to_be_hidden()
    top = page.locator("#ticks span").last.inner_text()
    server.post([record for number in range(30) for record in drive(hostile, str(number), range(3))])
    expect(page.locator("#widened")).to_contain_text(f"Until then it ended at {top}.")


def test_a_live_run_is_shown_and_outlives_a_frozen_viewer(start, town, page, tmp_path):
    usual = cosim.run(town.busy(400).sumocfg, tmp_path / "usual", report=False)
    live = start("run", town.sumocfg, "-o", "watched", "--live", "--pace", "25", "--no-report", fresh=True)
    page.goto(live.url)
    expect(page.locator("#clock")).to_contain_text("under way")
    expect(page.locator("#total")).to_contain_text("in view")
    expect(page.locator("#worst-list b").first).to_contain_text("edge ")
    (viewer,) = [
        child for child in psutil.Process(live.process.pid).children() if "cosim.live.viewer" in child.cmdline()
    ]
    viewer.send_signal(signal.SIGSTOP)
    assert live.process.wait(100) == 0
    wait_for(lambda: not viewer.is_running())
    run = cosim.open_run(tmp_path / "watched")
    assert run.summary["exhaust_g"]["polynomial"] == pytest.approx(usual.summary["exhaust_g"]["polynomial"], rel=1e-9)
    assert not (run.path / "live").exists()


def test_a_taken_port_does_not_stop_a_live_run(town, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        arguments = ["--live", "--port", taken.getsockname()[1], "--no-report"]
        assert cli("run", town.busy(50).sumocfg, "-o", tmp_path / "run", *arguments).returncode == 0


def test_a_run_without_trajectories_shows_whole_intervals(start, stored_run, page, tmp_path):
    settings = {"trajectories": False, "patches.interval_s": 90}
    cosim.reevaluate(stored_run, tmp_path / "lean", settings=settings, report=False)
    page.goto(start("serve", "lean").url)
    expect(page.locator("#total")).to_contain_text("in view")
    page.select_option("#span", "60")
    page.locator("#time").fill("60")
    expect(page.locator("#clock")).to_have_text("00:00 to 00:03")
    first_kg = stored_run.timeseries.query("begin_s < 180")["CO2_g"].sum() / 1000
    expect(page.locator("#total")).to_have_text(f"{first_kg:.3g} kg in view")
