"""Tables of concentrations, setbacks, exposure and comparisons, for the terminal and the report."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import groupby
from typing import TYPE_CHECKING, Any

from cosim.report.numbers import mass, percent, portion, relative_gap, significant
from cosim.report.tables import Table

if TYPE_CHECKING:
    import pandas as pd

AMOUNT_LABELS = {"co2_g": "CO2", "nox_g": "NOx", "pm10_g": "PM10, exhaust and wear", "wear_pm10_g": "Wear PM10"}
_TRIP_LABELS = {
    "vehicles": "Trips begun",
    "arrived": "Arrived",
    "dropped": "Dropped by a policy",
    "unfinished": "Under way at the end",
    "never_departed": "Still waiting to depart",
    "teleports": "Teleports",
    "mean_trip_s": "Mean finished trip, s",
}
_MOST_ROWS = 60
_PLACES = {"maps": "worst cell", "receptors": "worst receptor"}


def limits_table(summary: Mapping[str, Any]) -> Table:
    rows = []
    for (where, pollutant, period), group in groupby(
        summary["limits"], lambda v: (v["where"], v["pollutant"], v["period"])
    ):
        verdicts = {verdict["standard"]: verdict for verdict in group}
        first = next(iter(verdicts.values()))
        cells = [
            f"{verdicts[name]['limit_ug_m3']:,g}: {verdicts[name]['verdict']}" if name in verdicts else "–"
            for name in ("WHO 2021", "EU", "EU 2030")
        ]
        highest = f"{significant(first['highest_ug_m3'], 3)} over {first['averaged_h']:.3g} h"
        rows.append([f"{pollutant}, {period}", _PLACES[where], highest, *cells])
    return Table(
        "Against the limits, in µg/m³. The worst cell usually lies on a road. A run shorter than a limit's "
        "period cannot show that it is kept, and the EU allows some hours and days above its limits each year.",
        ["Limit", "Where", "Highest mean", "WHO 2021", "EU", "EU 2030"],
        rows,
        text_columns=2,
    )


def receptors_table(summary: Mapping[str, Any]) -> Table:
    receptors = summary["receptors_ug_m3"]
    pollutants = list(receptors[0])[1:]
    rows = [[row["name"], *(significant(row[name], 3) for name in pollutants)] for row in receptors[:_MOST_ROWS]]
    more = f" The first {_MOST_ROWS} of {len(receptors):,}." * (len(receptors) > _MOST_ROWS)
    return Table(f"Means at the receptors and on the pavements of canyons, in µg/m³.{more}", ["", *pollutants], rows)


def setback_table(summary: Mapping[str, Any]) -> Table:
    columns = {"d_min_m": "D_min"} | {
        f"{name}_setback_m": f"{name} < {limit:,g}" for name, limit in summary["limits_ug_m3"].items()
    }
    rows = [[kind, *(f"{found[name]:,.1f}" for name in columns)] for kind, found in summary["by_road_type"].items()]
    return Table(
        "The widest setback of each road type, in metres from the kerb; limits in µg/m³.",
        ["Road type", *columns.values()],
        rows,
    )


def exposure_table(summary: Mapping[str, Any]) -> Table:
    settings, days = summary["settings"], summary["days"]
    rows = [
        [
            group,
            f"{found['people']:,}",
            significant(found["mean_ug_m3"], 3),
            *(significant(found[name] / days, 3) for name in ("above_threshold_min", "dose_ug", "traffic_dose_ug")),
            *(portion(found[name]) for name in ("ever_at_risk", "peak_at_risk")),
        ]
        for group, found in summary["groups"].items()
    ]
    above = f"Minutes ≥ {settings['threshold_ug_m3']:g}"
    header = ["", "People", "Mean, µg/m³", above, "Inhaled, µg", "From traffic", "Ever at risk", "At once"]
    return Table(
        f"{settings['pollutant']}, for the mean person of each group. Minutes and µg are for a day.", header, rows
    )


def awareness_sentence(routes: Mapping[str, Mapping[str, float]]) -> str:
    short, clean = routes["shortest"], routes["cleanest"]
    dose, traffic = (percent(relative_gap(clean[name], short[name])) for name in ("dose_ug", "traffic_dose_ug"))
    return (
        f"On the cleanest route the dose of a walk to work changes by {dose}, and traffic's part of it by {traffic}. "
        f"It takes {60 * (clean['walk_min'] - short['walk_min']):.1f} s more than the shortest route's "
        f"{short['walk_min']:.1f} min."
    )


def comparison_table(runs: pd.DataFrame) -> Table:
    rows = [[label, *(f"{count:,.0f}" for count in runs[name])] for name, label in _TRIP_LABELS.items()]
    for name, label in {"distance_km": "Kilometres", **AMOUNT_LABELS}.items():
        for prefix, where in (("", label), ("zone_", "– in the zone"), ("outside_", "– outside it")):
            if prefix + name in runs:
                first, *later = runs[prefix + name]
                shown = [mass(value) if name in AMOUNT_LABELS else significant(value) for value in (first, *later)]
                changes = ["", *(f" ({percent(relative_gap(value, first))})" for value in later)]
                rows.append([where, *map(str.__add__, shown, changes)])
    return Table("Trips and emissions, with the change from the first run.", ["", *runs.index], rows)
