"""What to know before quoting a year's figures."""

from __future__ import annotations

from collections.abc import Sequence

from cosim.air.conditions import co_unit_notices
from cosim.air.files import AIR_POLLUTANTS
from cosim.air.physics.road_water import assumptions
from cosim.air.sources import tunnel_notices
from cosim.air.timeline import hour_and_minute
from cosim.air.year.components import as_arrays
from cosim.air.year.nitrogen import USUAL_C, USUAL_SUN_W_M2
from cosim.air.year.places import Scene
from cosim.air.year.profile import URBAN, Profile
from cosim.air.year.settings import YearSettings
from cosim.air.year.traffic import Period, straggling_s
from cosim.store.results import mesoscopic_notices
from cosim.store.run import settings_of

_SHORT_S = 1800.0
_STRAGGLING = 0.1  # of the time that a run covers
_FAR_BEYOND = 2.0  # times a run's own traffic


def of(scene: Scene, settings: YearSettings, model: str, profile: Profile, with_background: Sequence[str]) -> list[str]:
    run = scene.periods[0].run
    said = [notice for period in scene.periods for notice in _of_a_run(period)]
    span_s = scene.periods[0].end_s - scene.periods[0].begin_s
    if settings.end_hour is None and (late_s := straggling_s(run)) > max(_STRAGGLING * span_s, 60):
        said.append(
            f"The last few trips of {run.path.name} set off late, and add {late_s / 60:.0f} min to the time over which "
            f"its emissions are spread. If a jam held them back, traffic's part is about {late_s / span_s:.0%} too "
            "low: say when the demand ends, as in --set end_hour=9."
        )
    if profile.notice:
        said.append(profile.notice)
    if profile is URBAN:
        said.append(
            "No profile was given, so traffic follows a typical urban one, with peaks at 8 and 17 and quieter "
            "weekends. Give --profile from counts."
        )
    if lacking := [pollutant for pollutant in AIR_POLLUTANTS if pollutant not in with_background]:
        said.append(
            f"No background was given for {', '.join(lacking)}, so only this traffic's share is counted, and no place "
            "is judged to be below a limit."
        )
    if with_background and not settings.background:
        said.append("The background is constant. Real air has bad days, so the counts and percentiles are too low.")
    if not scene.nitrogen.by_chemistry:
        said.append(
            "The background has no ozone and NO2 by the hour, so NO2 comes from a formula for annual means. Its "
            "hours and days are rough."
        )
    elif scene.hours[["temperature_c", "radiation_w_m2"]].isna().all().any():
        said.append(
            f"Where the weather does not say, NO2's chemistry takes {USUAL_C:g} °C and {USUAL_SUN_W_M2:g} W/m² of sun."
        )
    if model == "real_world" and scene.hours["temperature_c"].isna().all():
        said.append(
            f"The weather has no temperature, so cold starts are at the run's {settings_of(run).ambient_c:g} °C all "
            "year."
        )
    if not len(scene.canyons.rows):
        said.append(
            "All streets are taken as open. Between buildings, traffic's part is often several times higher; give "
            "--buildings."
        )
        said.append(
            "At the one open junction that we have checked against a monitor, with daily weather, NO2's mean was near "
            "the measured, but its highest hours were three times too high."
        )
    else:
        said.append(
            "In the one canyon that we have checked against a monitor, traffic's part read half of the measured."
        )
    if settings.has_dust:
        said += assumptions(as_arrays(scene.hours))
        said.append("Road dust is rough from day to day, so trust PM10's annual mean more than its count of days.")
    said += co_unit_notices("background", settings.background_ug_m3.get("CO", 0.0))
    return said + scene.canyons.notices + tunnel_notices(scene.streets, run.edges["edge_id"])


def _of_a_run(period: Period) -> list[str]:
    run, name = period.run, period.run.path.name
    said = list(run.manifest["traffic_warnings"][: not run.complete]) + mesoscopic_notices(run)
    span = " to ".join(map(hour_and_minute, (period.begin_s, period.end_s)))
    if not period.factor.any():
        said.append(f"{name} stands for no hour, since other runs cover its own.")
    elif period.factor.max() > _FAR_BEYOND:
        said.append(
            f"{name} covers {span}, and the profile makes the busiest hour {period.factor.max():.1f} times as busy. "
            "If the run is meant as a peak hour, say when it begins, as in --set start_hour=8."
        )
    if (share := (period.end_s - period.begin_s) / (run.manifest["end_s"] - run.manifest["begin_s"])) < 0.99:
        said.append(
            f"The emissions of {name} are taken to be those of {span}, when its trips set off. That is {share:.0%} of "
            "the time over which `cosim air` averages."
        )
    if period.end_s - period.begin_s < _SHORT_S:
        said.append(f"{name} has traffic only from {span}. So short a run is mostly the filling of an empty network.")
    return said
