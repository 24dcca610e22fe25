import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.runs import simulation

TABLES = ["vehicles", "edges", "patches", "zones", "timeseries"]


@pytest.mark.parametrize("name", TABLES)
def test_every_table_sums_to_the_summary(stored_run, name):
    table, summary = getattr(stored_run, name), stored_run.summary
    expected = {"vehicle_steps": summary["vehicle_steps"], "distance_m": 1000 * summary["distance_km"]}
    expected |= {f"{pollutant}_g": grams for pollutant, grams in summary["exhaust_g"]["polynomial"].items()}
    expected |= {f"{source}_{size}_g": g for source, sizes in summary["wear_g"].items() for size, g in sizes.items()}
    expected["average_speed_CO2_g"] = summary["exhaust_g"]["average_speed"]["CO2"]
    assert table[list(expected)].sum().to_dict() == pytest.approx(expected, rel=1e-10)
    assert (table[list(expected)] >= 0).all(axis=None)


def test_intervals_follow_the_clock_and_hold_their_own_samples(stored_run):
    samples, edges = stored_run.trajectories(), stored_run.edges
    by_hand = samples.groupby([samples["time_s"] // 120 * 120, samples["edge_id"].astype(str)]).size()
    assert edges.set_index(["begin_s", "edge_id"])["vehicle_steps"].to_dict() == by_hand.to_dict()
    assert edges["end_s"].max() == stored_run.manifest["end_s"]
    assert len(stored_run.trajectories(100, 110)) == samples["time_s"].between(100, 109).sum()


def test_batch_size_changes_nothing(stored_run, hilly_town, tmp_path, monkeypatch):
    monkeypatch.setattr(simulation, "BATCH_SAMPLES", 300)
    small = cosim.run(hilly_town.sumocfg, tmp_path / "run", report=False, settings=stored_run.manifest["settings"])
    for name in [*TABLES, "macro"]:
        one, other = (getattr(run, name) for run in (small, stored_run))
        if name == "timeseries":
            one, other = (t.sort_values(["begin_s", "zone", "emission_class"], ignore_index=True) for t in (one, other))
        pd.testing.assert_frame_equal(one, other, rtol=1e-4 if name == "macro" else 1e-9)


@pytest.fixture
def steady_car(town, tmp_path):
    """72 km/h from x = 5 m, for 8 s."""
    car = '<vType id="t" sigma="0" speedDev="0" maxSpeed="20"/>'
    town.scenario(f'{car}<vehicle id="v" type="t" route="ring" depart="0" departSpeed="20" departPos="5"/>', end=8)
    return cosim.run(
        town.sumocfg, tmp_path / "run", report=False, settings={"patches.cell_m": 5, "trajectories": False}
    )


def test_a_steady_car_by_hand(steady_car):
    summary = steady_car.summary
    assert (summary["vehicles"], summary["vehicle_steps"], summary["distance_km"]) == (1, 8, pytest.approx(0.16))
    co2_mg_s = 1521 + 15.59 * 20 + 0.1199 * 20**3
    assert summary["exhaust_g"]["polynomial"]["CO2"] == pytest.approx(8 * co2_mg_s / 1000, rel=1e-5)
    assert summary["wear_g"]["tyre"]["PM10"] == pytest.approx(0.16 * 0.0107 * 0.6 * (1.78 - 0.00974 * 72))
    assert summary["wear_g"]["brake"]["PM2.5"] == pytest.approx(0.16 * 0.0075 * 0.39 * (2.75 - 0.027 * 72))
    assert summary["wear_g"]["road"] == pytest.approx({"TSP": 0.0024, "PM10": 0.0012, "PM2.5": 0.0024 * 0.27})
    with pytest.raises(cosim.InputError, match="this run has no trajectories"):
        steady_car.trajectories()


def test_a_fast_road_is_a_line_and_not_dots(steady_car):
    cells = steady_car.patches.sort_values("column")
    assert set(np.diff(cells["column"])) == {1}
    assert cells["CO2_g"].iloc[1:-1].to_numpy() == pytest.approx(cells["CO2_g"].iloc[1], rel=1e-4)


def test_a_teleport_leaves_no_trail(town, tmp_path):
    run = cosim.run(town.busy(time_to_teleport=5).sumocfg, tmp_path / "run", report=False)
    off_street_m = np.minimum(*(np.abs((run.patches[axis] + 100) % 200 - 100) for axis in ("x_m", "y_m")))
    assert run.vehicles["teleports"].sum() > 5
    assert off_street_m.max() <= 25
