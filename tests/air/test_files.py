import numpy as np
import pandas as pd
import pytest

from cosim import InputError
from cosim.air.files import read_canyons, read_edge_list, read_receptors
from cosim.air.monitors import read_concentrations
from cosim.air.timeline import Timeline
from cosim.air.weather.hours import weather_of
from cosim.air.weather.table import WeatherTable
from cosim.files.writing import write_csv
from cosim.patches.frame import Frame

NO2_PER_PPB, CO_PER_PPM = 46.0055 / 24.055, 28.010 / 24.055 * 1000  # a mole takes 24.055 litres at 20 °C


@pytest.fixture
def file(tmp_path):
    def write(text):
        (path := tmp_path / "table.csv").write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
        return path

    return write


def weather_at(file, header, times):
    rows = "".join(f" / {time},2,90,D" for time in times.split())
    return Timeline.of(WeatherTable(file(f"{header},ws,wd,stability{rows}")).table, None, None)


@pytest.mark.parametrize(
    ("header", "times", "hours"),
    [
        ("time", "6 7 8", [6, 7, 8]),
        ("time", "0600 0700", [6, 7]),
        ("time", "900 1000", [9, 10]),
        ("time", "1000 1030 1100", [10, 10.5, 11]),
        ("time", "2024051307 2024051308", [7, 8]),
        ("time", "202405130730", [7.5]),
        ("time", "0 1800 3600", [0, 0.5, 1]),
        ("time_s", "0 18", [0, 0.005]),
        ("hour", "23 24 25", [23, 24, 25]),
        ("Hour", "23 24", [22, 23]),
        ("hour", "06:00 07:00", [6, 7]),
        ("date,time", "20240513,0600 20240513,0700", [6, 7]),
        ("year,month,day,hour", "2024,5,13,23 2024,5,14,0", [23, 24]),
    ],
)
def test_the_weathers_times(header, times, hours, file):
    assert (weather_at(file, header, times).begin_s / 3600).tolist() == hours


def test_a_count_that_may_be_hours_or_seconds(file):
    with pytest.raises(InputError, match="hours or seconds"):
        weather_at(file, "time", "24 25 26")


@pytest.mark.parametrize(
    ("text", "wind"),
    [
        ("ws,wd,stability / 5,SW,D", (5, 225, 10)),
        ("ws,wd,unit,stability / 18,north-northwest,km/h,D", (5, 337.5, 10)),
        ("wind_speed_80m (km/h),wind_direction_80m (°),stability / 18,45,D", (5, 45, 80)),
        ("wind_speed_m_s,wind_from,stability / calm,calm,F", (0, 0, 10)),
    ],
)
def test_winds(text, wind, file):
    found = weather_of(WeatherTable(file(text)).rows.iloc[0], True)
    assert (found.wind_speed_m_s, found.wind_from_deg, found.wind_height_m) == pytest.approx(wind)


@pytest.mark.parametrize(
    ("text", "levels"),
    [
        ("time,NO2,unit / 07:00,25,ppb", {"NO2": [25 * NO2_PER_PPB]}),
        ("time,NOx [ppb],CO (ppm) / 07:00,10,0.5", {"NOx": [10 * NO2_PER_PPB], "CO": [CO_PER_PPM / 2]}),
        ("time,NO2,unit,O3,unit,PM10,unit / 07:00,1,ppb,9,ppb,3,µg/m³", {"PM10": [3], "NO2": [NO2_PER_PPB]}),
        ("time;PM10 / hh:mm;- / 07:00;<2 / 08:00;< 0,5 / 09:00;4,5", {"PM10": [1, 0.25, 4.5]}),
        (
            "site,time,parameter,value,unit / A,08:00,no2,2,ppb / A,07:00,pm25,7,µg/m³ / A,07:00,o3,1,ppm / "
            "A,07:00,Nitrogen dioxide (NO2),5,ug.m-3 / A,07:00,PM10-2.5,3,µg/m³",
            {"PM2.5": [np.nan, 7], "NO2": [2 * NO2_PER_PPB, 5]},
        ),
    ],
)
def test_backgrounds(text, levels, file):
    table, found = read_concentrations(file(text))
    assert found == {name: pytest.approx(values, rel=1e-4, nan_ok=True) for name, values in levels.items()}
    assert len(Timeline.of(table, None, None).rows) == len(next(iter(levels.values())))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("station,time,pollutant,value / A,07:00,NO2,1 / B,07:00,PM10,2", "2 stations"),
        ("Site Name,time,NO2 / A,07:00,1 / B,08:00,2", "2 stations"),
        ("time,pollutant,value / 07:00,NO2,1 / 07:00,NO2,2", "comes twice"),
        ("time,pollutant,value,unit / 07:00,PM10,1,ppb", "cannot be in 'ppb'"),
        ("time,NO2,unit / 07:00,1,AQI", "no unit that NO2 can have"),
        ("time,NO2 / 07:00,<LOD", "detection limit"),
        ("time,NO2_ppb / 07:00,999", "code for a missing value"),
        ("time,pollutant,value / 07:00,SO2,1", "pollutants are 'SO2'"),
    ],
)
def test_backgrounds_that_are_refused(text, cause, file):
    with pytest.raises(InputError, match=cause):
        Timeline.of(read_concentrations(file(text))[0], None, None)


def test_a_total_is_no_receptor_and_names_are_distinct(file, caplog):
    assert read_receptors(file("name,x,y / school,1,2 / ,3,4 / Total,4,6"))["name"].tolist() == ["school", "2"]
    assert "row 4 ('Total')" in caplog.text
    with pytest.raises(InputError, match=r"row 3.*has that name too"):
        read_receptors(file("name,x,y / a b,1,2 / a\xa0b,3,4"))


def test_degrees_with_their_hemisphere(file):
    frame = Frame("+proj=utm +zone=21 +south +ellps=WGS84", (0, 0))
    text = "lat;lon / -34.51;-58.5 / 34.51 S;58.5 W / S 34,51°;58°30'W / 34°30'36\"S;-58.5°"
    points = read_receptors(file(text), frame)[["x_m", "y_m"]].to_numpy()
    assert points == pytest.approx(np.tile(points[0], (4, 1)), abs=1e-3)
    with pytest.raises(InputError, match=r"lon is '34\.51 S'"):
        read_receptors(file("lat,lon / 58.5 W,34.51 S"), frame)


def test_our_own_csv_lists_canyons_and_tunnels(tmp_path):
    ids = pd.Series(["T", "-135777010#0", "-A0B0", "--5", "-E1.23", "-a+b", "=x", "007"])
    write_csv(path := tmp_path / "a.csv", pd.DataFrame({"edge_id": ids, "width_m": 20, "building_height_m": 15}))
    assert read_canyons(path, ids)["edge"].tolist() == read_edge_list(path, ids).tolist() == list(range(len(ids)))
