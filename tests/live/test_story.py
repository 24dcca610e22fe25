"""The map's scales, air and streets."""

import shutil
from itertools import combinations

import numpy as np
import pytest
import shapely
from playwright.sync_api import expect

import cosim
from cosim.live import scales, views
from cosim.live.sources.cube import Cube
from cosim.live.sources.projection import Projection
from cosim.live.sources.runs import StoredRun
from cosim.live.sources.streets import StreetMap
from cosim.store.worst_streets import worst_streets

BOX = (-500, -500, 1000, 1000)
HOSTILE = "<img src=x onerror=alert(1)>"
# Notes the corners of each text that the map's canvas was last drawn with.
SPY = """
const { fillText, scale } = CanvasRenderingContext2D.prototype;
CanvasRenderingContext2D.prototype.scale = function (...by) {
  if (this.canvas.id === "drawing") window.texts = [];
  scale.apply(this, by);
};
CanvasRenderingContext2D.prototype.fillText = function (text, x, y) {
  const half = this.measureText(text).width / 2;
  const corners = [[-half, -5], [half, -5], [half, 5], [-half, 5]]
    .map(([dx, dy]) => this.getTransform().transformPoint({ x: x + dx, y: y + dy }));
  if (this.canvas.id === "drawing") window.texts.push([String(text), corners.map((at) => [at.x, at.y])]);
  fillText.call(this, text, x, y);
};
"""


@pytest.fixture(scope="module")
def aired(stored_run, tmp_path_factory):
    """With names, a year, and air whose wind and background change after two minutes."""
    folder = tmp_path_factory.mktemp("story")
    path = shutil.copytree(stored_run.path, folder / "town")
    names = {"A1B1": HOSTILE, "B1C1": HOSTILE, "B0B1": "North Road", "B1B2": "North Road", "B1B0": "Beside It"}
    edges = stored_run.network
    edges.assign(name=edges["edge_id"].map(names).fillna("")).to_parquet(path / "network.parquet")
    files = {
        "receptors": f"name,x_m,y_m\n{HOSTILE},100,215\nPark,300,100\n",
        "weather": "time_s,wind_speed_m_s,wind_from_deg,stability\n0,2,90,D\n120,4,180,D\n240,4,180,D\n360,4,180,D\n",
        "background": "time_s,NO2\n0,18\n120,30\n240,30\n360,30\n",
    }
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(text)
    cosim.disperse(path, report=False, **{name: folder / f"{name}.csv" for name in files})
    cosim.assess_year(path, report=False, background_ug_m3={"NO2": 12}, receptors=folder / "receptors.csv")
    return cosim.open_run(path)


@pytest.fixture(scope="module")
def source(aired):
    return StoredRun(aired)


@pytest.mark.parametrize(("cell", "span_min"), [(50, 1), (50, 3), (200, 5), (100, 500)])
def test_a_scales_top_is_the_highest_cell_of_any_moment(cell, span_min):
    draw = np.random.default_rng(cell + span_min)
    points, values = draw.uniform(-400, 400, (500, 2)), {"CO2_g": draw.exponential(size=500)}
    cube = Cube.of(draw.uniform(600, 1800, 500), draw.integers(0, 3, 500), points, values)
    moments = [cube.during(at_s, at_s + 60 * span_min) for at_s in range(600, 1800, 60)]
    seen = max(max(moment.heat("CO2_g", None, BOX, 400, False, cell)["values"]) for moment in moments)
    assert cube.highest("CO2_g", cell, 60 * span_min) == pytest.approx(seen)


def test_one_scale_serves_every_moment_place_and_class(source):
    frames = [views.heat(source, "NOx_g", None, BOX, 200, (at_s, at_s + 60)) for at_s in range(0, 360, 60)]
    corner = views.heat(source, "NOx_g", "truck", (-50, -50, 100, 100), 200, (0, 60))
    (high,) = {frame["scale"]["high"] for frame in [*frames, corner]}
    assert high / 2.5 < max(max(frame["values"]) for frame in frames) <= high


def test_concentrations_are_anchored_to_limits():
    assert {name: scale["high"] for name, scale in scales.of_concentrations("NO2", 19).items()} == {
        "EU": 80,
        "EU 2030": 40,
        "WHO 2021": 20,
    }
    assert scales.of_concentrations("CO", 19)["EU"]["limit"]["period"] == "8 hours"
    assert scales.of_concentrations("NOx", 31) == {"None": {"logarithmic": False, "low": 0, "high": 40}}


def test_air_is_that_of_the_period_which_it_names(source, aired):
    first = views.heat(source, "NO2_ug_m3", None, BOX, 200, (60, 120))
    assert first["period_s"] == [0, 120]
    assert first["background_ug_m3"] == pytest.approx(18, abs=1e-4)
    assert first["wind"] == pytest.approx({"speed_m_s": 2, "from_deg": 90, "share": None})
    cells = aired.concentrations.query("begin_s == 0")
    top, at = cells.loc[cells["NO2_ug_m3"].idxmax()], np.argmax(first["values"])
    assert first["values"][at] == pytest.approx(top["NO2_ug_m3"], abs=1e-3)
    middle = (np.array([first["columns"][at], first["rows"][at]]) + 0.5) * first["cell"]
    assert middle == pytest.approx([top["x_m"], top["y_m"]], abs=first["model_cell_m"] / 2)

    whole, end_s = views.heat(source, "NO2_ug_m3", None, BOX, 10, (0, 9999)), aired.manifest["end_s"]
    assert end_s % 120  # so the last interval must weigh less
    assert whole["period_s"] == [0, end_s]
    assert whole["background_ug_m3"] == pytest.approx(30 - 12 * 120 / end_s, abs=1e-4)
    assert whole["wind"] == pytest.approx({"speed_m_s": 4 - 2 * 120 / end_s, "from_deg": 180, "share": 1 - 120 / end_s})
    stored = aired.receptors.eval("mean = NO2_ug_m3 * (end_s - begin_s) / @end_s").groupby("name")["mean"].sum()
    assert {found["name"]: found["ug_m3"] for found in whole["receptors"]} == pytest.approx(dict(stored))
    assert views.heat(source, "PM10_ug_m3", None, BOX, 10, (0, 60))["background_ug_m3"] is None


def test_a_year_is_the_same_at_any_time(source, aired):
    year = views.heat(source, "annual_NO2_ug_m3", None, BOX, 200, (120, 180))
    assert (year["period_s"], year["background_ug_m3"]) == (None, pytest.approx(12))
    assert max(year["values"]) == pytest.approx(aired.annual("map")["NO2_ug_m3"].max(), abs=1e-3)
    assert year["receptors"][0]["ug_m3"] == pytest.approx(aired.annual("receptors")["NO2_ug_m3"].max())


def test_an_older_run_has_no_names_and_no_guessed_wind(aired, tmp_path):
    path = shutil.copytree(aired.path, tmp_path / "old")
    aired.network.drop(columns=["name", "z_m", "level"]).to_parquet(path / "network.parquet")
    (path / "air" / "wind.parquet").unlink()
    old = StoredRun(cosim.open_run(path))
    assert old.streets.labels == []
    assert views.worst(old, "NO2_ug_m3")["streets"][0]["name"].startswith("edge ")
    assert views.heat(old, "NO2_ug_m3", None, BOX, 10, (0, 60))["wind"] is None


@pytest.mark.parametrize(
    ("road_type", "credit"), [("highway.primary", "Streets © OpenStreetMap contributors"), ("", "")]
)
def test_openstreetmap_is_credited_only_for_its_own(road_type, credit, stored_run):
    assert StreetMap(stored_run.network.assign(road_type=road_type), Projection(stored_run.manifest)).credit == credit


def test_the_page_names_streets_apart_and_zooms_to_the_reports_worst(aired, start, page):
    page.add_init_script(SPY)
    page.goto(start("serve", aired.path).url)
    expect(page.locator("#scale-note")).to_contain_text("Logarithmic")
    page.select_option("#layer", "NO2_ug_m3")
    expect(page.locator("#worst-title")).to_contain_text("NOx")
    expect(page.locator("#worst-list b")).to_have_text(worst_streets(aired, "NOx", 10)["name"].tolist())
    page.select_option("#span", "60")
    expect(page.locator("#period")).to_have_text("Mean of 2 min, 00:00 to 00:02")
    expect(page.locator("#scale-note")).to_contain_text("40 µg/m³, the EU's limit for the annual mean")
    expect(page.locator("#scale-note")).to_contain_text("no verdict")
    expect(page.locator("#receptors-list")).to_contain_text(HOSTILE)

    def metres_a_pixel():
        bar = page.locator("#scale-bar")
        return float(bar.inner_text().removesuffix("\N{NO-BREAK SPACE}m")) / bar.bounding_box()["width"]

    before = metres_a_pixel()
    page.locator("#worst-list").get_by_text("North Road", exact=True).click()
    assert metres_a_pixel() < before
    assert metres_a_pixel() == pytest.approx(40_075_017 / 256 / 2**17, rel=0.02)  # Web Mercator at zoom 17
    texts = page.evaluate("texts")
    assert "North Road" in dict(texts)
    shapes = [shapely.Polygon(corners) for _, corners in texts]
    assert not any(one.intersects(other) for one, other in combinations(shapes, 2))

    page.select_option("#layer", "annual_NO2_ug_m3")
    page.select_option("#standard", "EU 2030")
    expect(page.locator("#ticks span")).to_have_text(["0 µg/m³", "20 µg/m³", "≥ 40 µg/m³"])
    expect(page.locator("#period")).to_have_text("Mean of the year")
    expect(page.locator("#time")).to_be_disabled()
    assert page.locator("aside img").count() == 0
