"""What version 1 of each format stored must open in every later release. Never write these files again."""

import shutil
from contextlib import closing
from pathlib import Path

import pytest

import cosim
from cosim.live.devices import Devices
from cosim.live.store import Store


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).with_name("v1"), tmp_path / "v1")


def test_a_run_with_its_air_and_exposure(stored, tmp_path):
    run = cosim.open_run(stored / "run")
    assert "Exposure" in cosim.write_report(run).read_text()
    assert (len(run.people), run.trajectories()["vehicle_id"].nunique()) == (5, 3)
    again = cosim.reevaluate(run, tmp_path / "again", report=False)
    assert again.vehicles["CO2_g"].sum() == pytest.approx(run.summary["sumo_g"]["CO2"], rel=1e-4)


def test_a_fitted_model_and_a_vehicle(stored, town):
    predicted = cosim.predict_macro(
        stored / "model.toml", town.scenario('<flow id="f" route="east" end="30" period="10"/>').sumocfg
    )
    assert predicted.summary["distance_km"] == pytest.approx(
        cosim.open_run(stored / "run").summary["distance_km"], rel=0.02
    )
    assert "does not even follow" in predicted.summary["warnings"][0]  # three cars are no flow
    assert cosim.load_vehicle(stored / "vehicle.toml").mass_kg == 1644.3


def test_the_servers_store(stored):
    with closing(Store(stored / "store")) as store:
        assert Devices(store, "kept").totals()["CO2_g"] == pytest.approx(5 * 9449 / 3600, rel=1e-5)
