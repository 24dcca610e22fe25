"""Concentrations as text."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import groupby
from typing import TYPE_CHECKING, Any

from cosim.report.kit.numbers import significant
from cosim.report.kit.table import Table

if TYPE_CHECKING:
    pass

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
        "period cannot show that it is kept, and most daily limits, and the EU's hourly one, allow a number of "
        "exceedances a year.",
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


def buildings_sentence(found: Mapping[str, Any]) -> str:
    return (
        f"{found['buildings']:,} buildings line {found['canyon_km']:,.1f} km of street on both sides and "
        f"{found['one_sided_km']:,.1f} km on one; {found['open_km']:,.1f} km are open. Of their heights "
        f"{found['heights_given']:,} are given, {found['heights_from_storeys']:,} come from storeys and "
        f"{found['heights_assumed']:,} are assumed."
    )
