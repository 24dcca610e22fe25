"""`Run.plot`."""

import shutil

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

import cosim
from tests.formats.surface import INPUTS

SCHOOL = "school $\\x$"


@pytest.fixture(scope="module")
def aired(stored_run, built_once):
    def build(folder):
        (places := folder / "places.csv").write_text(f"name,x_m,y_m\n{SCHOOL},300,208\n")
        run = shutil.copytree(stored_run.path, folder / "run")
        settings = {"report": False, "receptors": places, "background_ug_m3": {"NO2": 15}}
        cosim.disperse(run, **settings)
        cosim.assess_year(run, start_hour=8, **settings)

    return cosim.open_run(built_once("aired", build) / "run")


@pytest.fixture
def axes():
    return Figure().add_subplot()


def shown_at(axes, x_m, y_m):
    (image,) = axes.images
    (west, east, south, north), values = image.get_extent(), image.get_array()
    rows, columns = values.shape
    return values[
        int((y_m / 1000 - south) / (north - south) * rows), int((x_m / 1000 - west) / (east - west) * columns)
    ]


@pytest.mark.parametrize(
    ("pollutant", "model", "column"),
    [("NOx", None, "real_world_NOx_g"), ("NOx", "polynomial", "NOx_g"), ("brake_PM10", None, "brake_PM10_g")],
)
def test_the_cells_add_up_to_the_run(pollutant, model, column, stored_run, axes):
    assert stored_run.plot(pollutant, model=model, ax=axes) is axes
    (cells,) = [drawn for drawn in axes.collections if isinstance(drawn, PolyCollection)]
    unit_g = {"mg": 1e-3, "g": 1, "kg": 1e3}[cells.colorbar.ax.get_ylabel().split()[0]]
    assert cells.get_array().sum() * unit_g == pytest.approx(stored_run.vehicles[column].sum(), rel=1e-5)
    assert not plt.get_fignums()


def test_without_axes_it_opens_a_figure_of_its_own(stored_run):
    _, earlier = plt.subplots()
    try:
        axes = stored_run.plot("NOx")
        assert axes.figure is plt.gcf() is not earlier.figure
        assert axes.get_title() == "NOx, by the real_world model"
    finally:
        plt.close("all")


@pytest.mark.parametrize(
    ("pollutant", "title"),
    [("NO2", "NO2:"), ("NOx", "NOx:"), ("PM10", "PM10, traffic's part alone:"), ("PM10_tyre", "PM10 from tyre:")],
)
@pytest.mark.parametrize("layer", ["air", "annual"])
def test_the_highest_mean_is_drawn_where_it_is(layer, pollutant, title, aired, axes):
    aired.plot(pollutant, layer, ax=axes)
    cells = aired.concentrations if layer == "air" else aired.annual("map").assign(begin_s=0, end_s=1)
    weights = cells["end_s"] - cells["begin_s"]
    sums = cells.assign(weight=weights, total=weights * cells[f"{pollutant}_ug_m3"]).groupby(["x_m", "y_m"]).sum()
    means = sums["total"] / sums["weight"]
    assert shown_at(axes, *means.idxmax()) == pytest.approx(means.max(), rel=1e-5)
    assert means.max() > np.median(means)
    assert axes.get_title().startswith(title)
    assert SCHOOL in [text.get_text() for text in axes.texts]


def test_a_users_name_is_drawn_as_text(aired, axes):
    aired.plot("NO2", "annual", ax=axes).figure.draw_without_rendering()
    assert [text.get_visible() for text in axes.texts if text.get_text() == SCHOOL] == [True]


def test_the_first_releases_air_is_drawn_with_a_warning(axes):
    with pytest.warns(UserWarning, match="air results predate corrections"):
        cosim.open_run(INPUTS.parent / "run").plot("PM10", "air", ax=axes)
    assert axes.images[0].get_array().max() > 0


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"pollutant": "nox"}, "no 'nox'. Choose from: CO2, .*NOx, .*brake_PM10"),
        ({"pollutant": "NO2", "model": "polynomial"}, "no 'NO2' by polynomial"),
        ({"pollutant": "CO2", "layer": "air"}, "no 'CO2'. Choose from: PM10, .*NO2"),
        ({"layer": "year"}, "Choose from: emissions, air, annual"),
        ({"model": "physics"}, "Did you mean 'physical'"),
        ({"layer": "annual", "model": "physical"}, "Leave model out"),
    ],
)
def test_a_wrong_name_gets_the_choices_and_no_empty_figure(arguments, said, aired):
    with pytest.raises(cosim.InputError, match=said):
        aired.plot(**arguments)
    assert not plt.get_fignums()


def test_air_that_was_not_computed_is_refused(stored_run):
    with pytest.raises(cosim.InputError, match="Run `cosim air`"):
        stored_run.plot("NO2", "air")
