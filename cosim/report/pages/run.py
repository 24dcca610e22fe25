"""A run's report: one HTML file that opens offline."""

from __future__ import annotations

from pathlib import Path

from cosim.emissions.registry import EXHAUST_MODELS
from cosim.report.chapters import (
    against_sumo,
    air,
    annual,
    bridge,
    driving,
    exposure,
    ode,
    policies,
    second_opinion,
    setbacks,
    totals,
    when,
    where,
)
from cosim.report.kit.figures import house_style
from cosim.report.kit.layout import Chapter, write_html
from cosim.report.kit.numbers import mass, significant
from cosim.report.kit.street_map import StreetMap
from cosim.report.pages.verdicts import verdicts
from cosim.report.tables.totals import wear_total_g
from cosim.store.run import Run, settings_of

_CHAPTERS = (
    totals,
    bridge,
    policies,
    where,
    when,
    air,
    annual,
    setbacks,
    exposure,
    against_sumo,
    second_opinion,
    driving,
    ode,
)


def write_page(run: Run) -> Path:
    with house_style():
        chapters = _chapters(run)
    write_html(
        path := run.path / "report.html",
        "run.html",
        chapters,
        run=run,
        headlines=_headlines(run),
        verdicts=verdicts(run),
        methods={name: EXHAUST_MODELS[name].method for name in settings_of(run).models},
    )
    return path


def _headlines(run: Run) -> list[tuple[str, str]]:
    summary = run.summary
    exhaust_g = summary["exhaust_g"][summary["main_model"]]
    return [
        (f"{summary['vehicles']:,}", "vehicles"),
        (f"{significant(summary['distance_km'])} km", "driven"),
        *((mass(exhaust_g[name]), f"of {name}") for name in ("CO2", "NOx") if name in exhaust_g),
        (mass(wear_total_g(summary, "PM10")), "of PM10 from wear"),
    ]


def _chapters(run: Run) -> list[Chapter]:
    if not run.summary["vehicle_steps"]:
        return []
    streets = StreetMap(run)
    return [chapter for topic in _CHAPTERS if (chapter := topic.chapter(run, streets))]
