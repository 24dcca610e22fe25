"""A run's report: one HTML file that opens offline."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from cosim.impacts.stored import stored_summary
from cosim.report import charts, second_opinion, tables
from cosim.report.air import air_parts, setback_parts
from cosim.report.exposure import exposure_parts, policy_table
from cosim.report.figures import house_style
from cosim.report.layout import Chapter, write_html
from cosim.report.maps import Streets, patch_maps
from cosim.report.numbers import mass, significant
from cosim.report.parity import parity_plots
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


def write_page(run: Run) -> Path:
    with house_style():
        chapters = list(_chapters(run))
    write_html(
        path := run.path / "report.html",
        "run.html",
        chapters,
        run=run,
        headlines=_headlines(run),
        verdicts=verdicts(run),
    )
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
    if run.manifest["policies"]:
        yield Chapter("Policies", [policy_table(run)])
    yield Chapter("Where", patch_maps(run, streets))
    if run._has("macro"):
        yield Chapter("When", [charts.time_series(run), tables.models_table(summary)])
    if air := stored_summary(run, "air"):
        yield Chapter("In the air", air_parts(run, streets, air))
    if setback := stored_summary(run, "setback"):
        yield Chapter("Setbacks", setback_parts(run, setback))
    if exposure := stored_summary(run, "exposure"):
        yield Chapter("Exposure", exposure_parts(run, exposure))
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
