import json
import sys

import geopandas
import pandas as pd
import pyogrio
import pytest
import rasterio
import shapely
import sumolib
from geopandas.testing import assert_geodataframe_equal
from pyproj import Transformer

import cosim
from cosim.air.files import read_edge_list
from tests.town import cli, refusal


@pytest.fixture(scope="module")
def tartu(data, tartu_run):
    return tartu_run, sumolib.net.readNet(str(data / "scenarios/tartu/tartu.net.xml.gz"))


@pytest.mark.parametrize(("layer", "column"), [("patches", "CO2_g"), ("air", "NOx_ug_m3")])
def test_a_geotiff_has_its_highest_cell_where_sumo_puts_it(layer, column, tartu, tmp_path):
    run, net = tartu
    for suffix in ("csv", "tif"):
        cosim.export(run, layer, tmp_path / f"out.{suffix}")
    highest = pd.read_csv(tmp_path / "out.csv").nlargest(1, column).iloc[0]
    lon_lat = net.convertXY2LonLat(highest["x_m"], highest["y_m"])
    assert (highest["lon"], highest["lat"]) == pytest.approx(lon_lat, abs=1e-7)
    with rasterio.open(tmp_path / "out.tif") as file:
        cell = file.index(*Transformer.from_crs(4326, file.crs.to_wkt(), always_xy=True).transform(*lon_lat))
        band = file.read(file.descriptions.index(column) + 1)
    assert band[cell] == band.max() == pytest.approx(highest[column], rel=1e-5)


def test_edges_lie_in_the_same_place_in_geopackage_and_geojson(tartu, tmp_path):
    run, net = tartu
    for suffix in ("gpkg", "geojson"):
        assert cli("export", run.path, "edges", "-o", tmp_path / f"edges.{suffix}").returncode == 0
    features = json.loads((tmp_path / "edges.geojson").read_text())["features"]
    assert sum(feature["properties"]["CO2_g"] for feature in features) == pytest.approx(run.vehicles["CO2_g"].sum())
    row, feature = next((n, f) for n, f in enumerate(features) if not f["properties"]["edge_id"].startswith(":"))
    start = net.convertXY2LonLat(*net.getEdge(feature["properties"]["edge_id"]).getLanes()[-1].getShape()[0])
    assert feature["geometry"]["coordinates"][0] == pytest.approx(start, abs=6e-5)
    meta, _, shapes, _ = pyogrio.raw.read(tmp_path / "edges.gpkg")
    packed = Transformer.from_crs(meta["crs"], 4326, always_xy=True).transform(*shapely.from_wkb(shapes[row]).coords[0])
    assert packed == pytest.approx(feature["geometry"]["coordinates"][0], abs=1e-6)


def test_without_a_projection(stored_run, tmp_path):
    assert "has no projection" in refusal(cli("export", stored_run.path, "edges", "-o", tmp_path / "e.geojson"))
    assert "its own coordinates" in cli("export", stored_run.path, "patches", "-o", tmp_path / "p.tif").stderr
    assert "cosim air" in refusal(cli("export", stored_run.path, "air", "-o", tmp_path / "a.csv"))


@pytest.mark.parametrize("suffix", ["csv", "geojson", "gpkg"])
def test_exported_edges_join_to_the_network(suffix, tartu, tmp_path):
    run, _ = tartu
    cosim.export(run, "edges", path := tmp_path / f"edges.{suffix}")
    ids = pyogrio.raw.read(path, columns=["edge_id"], read_geometry=False)[3][0].tolist()
    assert any(name.startswith("-") for name in ids)
    assert set(ids) == set(run.edges["edge_id"])
    if suffix == "csv":
        assert pd.read_csv(path)["edge_id"].tolist() == ids
        assert read_edge_list(path, pd.Series(ids)).tolist() == list(range(len(ids)))


@pytest.mark.parametrize(("layer", "by_interval"), [("edges", False), ("patches", True), ("air", False)])
def test_geopandas_gets_what_a_geopackage_holds(layer, by_interval, tartu_run, tmp_path):
    cosim.export(tartu_run, layer, tmp_path / "out.gpkg", by_interval=by_interval)
    table = tartu_run.to_geopandas(layer, by_interval=by_interval)
    assert_geodataframe_equal(table, geopandas.read_file(tmp_path / "out.gpkg"), check_dtype=False)
    assert ("begin_s" in table) == by_interval
    assert table.to_crs(4326).total_bounds == pytest.approx([26.72, 58.37] * 2, abs=0.15)  # Tartu


def test_geopandas_says_what_is_lacking(stored_run, monkeypatch):
    with pytest.warns(UserWarning, match="no projection, so the layer has no CRS") as caught:
        assert stored_run.to_geopandas("edges").crs is None
    assert caught[0].filename == __file__
    with pytest.raises(cosim.InputError, match="Did you mean 'edges'"):
        stored_run.to_geopandas("edge")
    with pytest.raises(cosim.InputError, match="Run `cosim air`"):
        stored_run.to_geopandas("air")
    monkeypatch.setitem(sys.modules, "geopandas", None)
    with pytest.raises(cosim.CosimError, match="needs geopandas, from the extra 'gis'"):
        stored_run.to_geopandas("edges")
