"""A run's report: one HTML file that opens offline."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from cosim.files import write_whole
from cosim.impacts.stored import stored_summary
from cosim.report import charts, second_opinion, tables
from cosim.report.air import air_parts, setback_parts
from cosim.report.figures import Picture, house_style
from cosim.report.maps import Streets, patch_maps
from cosim.report.numbers import clock, mass, significant
from cosim.report.parity import parity_plots
from cosim.report.tables import Table
from cosim.report.verdicts import verdicts
from cosim.runs.folder import Run

_ODE_BASIS = {
    "fit": (
        "ODE, fitted",
        "This is a fit: the ODE's lengths, speeds and emission curves were taken from this run. It shows how much of "
        "the simulation a few zones and corridors can hold.",
    ),
    "prediction": (
        "ODE, predicted",
        "This is a prediction: the ODE was fitted to other runs, and read only the trips that this scenario asks for.",
    ),
}


@dataclass(frozen=True)
class Chapter:
    title: str
    parts: Sequence[str | Table | Picture]


def write_page(run: Run) -> Path:
    templates = Environment(loader=PackageLoader("cosim.report"), autoescape=True, undefined=StrictUndefined)
    templates.filters["clock"] = clock
    with house_style():
        page = templates.get_template("run.html").render(
            run=run, headlines=_headlines(run), verdicts=verdicts(run), chapters=list(_chapters(run))
        )
    write_whole(path := run.path / "report.html", page)
    return path


def _headlines(run: Run) -> list[tuple[str, str]]:
    summary = run.summary
    exhaust_g = summary["exhaust_g"][summary["main_model"]]
    return [
        (f"{summary['vehicles']:,}", "vehicles"),
        (f"{significant(summary['distance_km'])} km", "driven"),
        *((mass(exhaust_g[name]), f"of {name}") for name in ("CO2", "NOx") if name in exhaust_g),
        (mass(tables.wear_total_g(summary, "PM10")), "of PM10 from wear"),
    ]


def _chapters(run: Run) -> Iterator[Chapter]:
    summary = run.summary
    if not summary["vehicle_steps"]:
        return
    streets = Streets(run)
    yield Chapter("Totals", [tables.totals_table(summary), tables.wear_table(summary), tables.classes_table(run)])
    yield Chapter("Where", patch_maps(run, streets))
    if run._has("macro"):
        yield Chapter("When", [charts.time_series(run), tables.models_table(summary)])
    if air := stored_summary(run, "air"):
        yield Chapter("In the air", air_parts(run, streets, air))
    if setback := stored_summary(run, "setback"):
        yield Chapter("Setbacks", setback_parts(run, setback))
    if "ledger" in summary:
        yield Chapter(
            "Against SUMO",
            [
                "Our polynomial and SUMO rest on the same HBEFA coefficients. Agreement verifies the coupling and "
                "the arithmetic; it does not show that either matches real exhaust.",
                parity_plots(run),
                tables.ledger_table(summary["ledger"]),
            ],
        )
    if {"polynomial", "physical"} <= set(summary["exhaust_g"]) and summary["distance_km"]:
        yield Chapter(
            "A second opinion",
            [
                "The physical model works from mass, road load and engine losses, and takes nothing from HBEFA. "
                "Neither is a measurement of this traffic: their gap shows how much the choice of model matters.",
                second_opinion.rates_by_motion(run),
                second_opinion.gap_by_situation(run),
                second_opinion.vehicles_used(run),
            ],
        )
    if run._has("macro"):
        label, basis = _ODE_BASIS[summary["macro"]["evidence"]]
        yield Chapter(
            "Against the macroscopic ODE",
            [basis, charts.ode_over_simulation(run, label), charts.ode_by_zone(run, streets, label)],
        )
