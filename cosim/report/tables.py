"""The report's tables, as text."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cosim.report.numbers import energy, mass, mass_unit, percent, relative_gap, significant
from cosim.runs.folder import Run
from cosim.samples import POLLUTANTS

WEAR_SIZES = ("TSP", "PM10", "PM2.5", "PM1", "PM0.1")
_LEDGER_LINES = {
    "ours": "Ours: every step in which TraCI shows a vehicle",
    "not_in_tripinfo": "Vehicles that the scenario's tripinfo leaves out",
    "placed_steps": "Steps that put a vehicle on the road, which tripinfo skips",
    "arrival_steps": "Arrival steps, which TraCI no longer shows",
    "teleport_steps": "Steps that end in a teleport, likewise",
    "engine_lag": "tripinfo switches engines off and on a step late",
    "unexplained": "Unexplained",
    "tripinfo": "SUMO's tripinfo",
}


@dataclass(frozen=True)
class Table:
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1  # the rest hold numbers


def wear_total_g(summary: Mapping[str, Any], size: str) -> float:
    return float(sum(sizes[size] for sizes in summary["wear_g"].values()))


def totals_table(summary: Mapping[str, Any]) -> Table:
    main, sumo = summary["main_model"], summary.get("sumo_g", {})

    def row(name: str, grams: float, reference: float | None = None) -> list[str]:
        per_km = f"{mass(grams / summary['distance_km'])}/km" if summary["distance_km"] else "–"
        return [name, mass(grams), per_km, mass(reference), percent(relative_gap(grams, reference))]

    rows = [row(name, grams, sumo.get(name)) for name, grams in summary["exhaust_g"][main].items()]
    if used := summary["electricity_Wh"].get(main):
        reference = summary.get("sumo_electricity_Wh")
        rows.append(["electricity", energy(used), "–", energy(reference), percent(relative_gap(used, reference))])
    rows += [row(f"{source} wear PM10", sizes["PM10"]) for source, sizes in summary["wear_g"].items()]
    if particles := summary.get("particles_g"):
        rows += [row("exhaust particles", particles["exhaust"]), row("PM10, exhaust and wear", particles["PM10"])]
    if dust := summary.get("resuspension_g"):
        rows.append(row("resuspended PM10, apart", dust["PM10"]))
    columns = 5 if sumo else 3
    return Table(
        f"Totals. Exhaust is from the {main} model. HBEFA4's PMx holds a wear estimate of its own, so never add wear "
        "to it: the PM10 line counts each source once.",
        ["", "Total", "By distance", "SUMO", "Gap"][:columns],
        [cells[:columns] for cells in rows],
    )


def models_table(summary: Mapping[str, Any], brief: bool = False) -> Table:
    main_g = summary["exhaust_g"][summary["main_model"]]["CO2"]
    extra = [name for amounts in summary["exhaust_g"].values() for name in amounts if name not in POLLUTANTS]
    others = ["fuel"] if brief else list(dict.fromkeys([*POLLUTANTS[1:], *extra]))
    rows = [
        [
            model,
            mass(grams.get("CO2")),
            percent(relative_gap(grams["CO2"], main_g)) if "CO2" in grams and model != summary["main_model"] else "",
            *(mass(grams.get(name)) for name in others),
            energy(summary["electricity_Wh"].get(model)),
        ]
        for model, grams in summary["exhaust_g"].items()
    ]
    return Table("The exhaust models side by side.", ["Model", "CO2", "Against main", *others, "Electricity"], rows)


def wear_table(summary: Mapping[str, Any]) -> Table:
    rows = [[source, *(mass(sizes.get(size)) for size in WEAR_SIZES)] for source, sizes in summary["wear_g"].items()]
    rows.append(["all", *(mass(wear_total_g(summary, size)) for size in WEAR_SIZES[:3]), "–", "–"])
    return Table("Wear by source and size. The guidebook has no fine fractions for road wear.", ["", *WEAR_SIZES], rows)


def classes_table(run: Run) -> Table:
    compared = "sumo_CO2_g" in run.vehicles
    rows = []
    groups = run.vehicles.groupby(["emission_class", "category"])
    for (name, kind), members in sorted(groups, key=lambda group: -group[1]["CO2_g"].sum()):
        km, co2_g = members["distance_m"].sum() / 1000, members["CO2_g"].sum()
        wear_g = sum(members[f"{source}_PM10_g"].sum() for source in run.summary["wear_g"])
        row = [str(name), str(kind).replace("_", "-"), f"{len(members):,}", significant(km), mass(co2_g)]
        row += [significant(grams / km, 3) if km else "–" for grams in (co2_g, 1000 * wear_g)]
        if compared:
            both = members.dropna(subset="sumo_CO2_g")
            row.append(percent(relative_gap(both["CO2_g"].sum(), both["sumo_CO2_g"].sum())) if len(both) else "–")
        rows.append(row)
    header = ["Emission class", "Kind", "Vehicles", "km", "CO2", "CO2, g/km", "Wear PM10, mg/km"]
    return Table("By class at departure.", header + ["CO2 against SUMO"] * compared, rows, text_columns=2)


def ledger_table(ledger: Mapping[str, Mapping[str, float | None]]) -> Table:
    def difference(minuend: str, subtrahend: str) -> dict[str, float | None]:
        pairs = ((name, ledger[minuend][name], ledger[subtrahend][name]) for name in POLLUTANTS)
        return {name: None if first is None or second is None else first - second for name, first, second in pairs}

    lines = {label: ledger[key] for key, label in _LEDGER_LINES.items() if any(ledger[key].values()) or key == "ours"}
    if "edge_data" in ledger:
        lines |= {
            "The arrival step beyond the trip's end; vehicles not in tripinfo": difference("edge_data", "tripinfo"),
            "SUMO's edgeData, with junctions": ledger["edge_data"],
            "Junctions": difference("edge_data_without_junctions", "edge_data"),
            "SUMO's edgeData, as it comes by default": ledger["edge_data_without_junctions"],
        }
    units = {name: mass_unit((ledger["ours"][name] or 0) / 100) for name in POLLUTANTS}

    def cell(name: str, grams: float | None) -> str:
        return "–" if grams is None else f"{round(grams / units[name][0], 2) + 0:,.2f}".replace("-", "−")

    return Table(
        "Why SUMO's own totals differ from ours and from each other. Each of SUMO's lines is the sum of those above. "
        "The four kinds of step are computed with our model; “unexplained” and the lines between SUMO's totals "
        "are differences.",
        ["", *(f"{name}, {units[name][1]}" for name in POLLUTANTS)],
        [[label, *(cell(name, amounts[name]) for name in POLLUTANTS)] for label, amounts in lines.items()],
    )
