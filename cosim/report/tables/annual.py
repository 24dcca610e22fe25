"""A year's verdicts as text."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import groupby
from typing import Any

from cosim.report.kit.numbers import significant
from cosim.report.kit.table import Table

_MOST_ROWS = 60
STANDARDS = ("EU", "EU 2030", "WHO 2021")


def limits_table(summary: Mapping[str, Any]) -> Table:
    """Pollutants that cannot be judged anywhere are left out."""
    rows, judged = [], {rule["pollutant"] for rule in summary["limits"] if rule["verdict"] != "not judged"}
    shown = [rule for rule in summary["limits"] if rule["pollutant"] in judged]
    for (where, pollutant, period), group in groupby(shown, lambda v: (v["where"], v["pollutant"], v["period"])):
        rules = {rule["standard"]: rule for rule in group}
        rows.append(
            [
                f"{pollutant}, {period}",
                f"{where}s",
                *(_cell(rules[name]) if name in rules else "–" for name in STANDARDS),
            ]
        )
    return Table(
        "The worst place's figure against each limit, in µg/m³, and how many places are above it. Where some hours or "
        "days may be above, the figure is the highest of the rest. A ? marks a verdict that would change if traffic's "
        "part were off by a factor of two, or of five for hours and days.",
        ["Limit", "At", *STANDARDS],
        rows,
        text_columns=5,
    )


def _cell(rule: Mapping[str, Any]) -> str:
    if rule["verdict"] == "not judged":
        return "not judged"
    sign, count = (">", f", {rule['above']:,} of {rule['of']:,}") if rule["above"] else ("≤", "")
    doubt = "" if rule["certain"] else " ?"
    return f"{significant(rule['highest_ug_m3'], 3)} {sign} {rule['limit_ug_m3']:,g}{doubt}{count}"


def receptors_table(summary: Mapping[str, Any]) -> Table:
    receptors = list(summary["receptors_ug_m3"].items())
    rows = [[name, *(significant(mean, 3) for mean in means.values())] for name, means in receptors[:_MOST_ROWS]]
    more = f" The first {_MOST_ROWS} of {len(receptors):,}." * (len(receptors) > _MOST_ROWS)
    return Table(f"Annual means at the receptors, in µg/m³.{more}", ["", *receptors[0][1]], rows)
