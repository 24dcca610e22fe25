"""How far a run's figures can be trusted, each with the kind of evidence behind it."""

from __future__ import annotations

import pandas as pd

from cosim.emissions.exhaust.polynomial import is_tabulated
from cosim.files.spelling import counted
from cosim.report.kit.layout import Verdict
from cosim.report.kit.numbers import percent, relative_gap
from cosim.samples import EXHAUST_QUANTITIES, column_name
from cosim.store.run import Run, has_table

STEP_TOLERANCE = 1e-4
# SUMO's device reads the slope before the vehicle changes edge or lane, and prints 0.01 mg.
TOTAL_TOLERANCE = 1e-3
MESOSCOPIC_TOLERANCE = 0.05
ODE_TOLERANCE = 0.05


def verdicts(run: Run) -> list[Verdict]:
    return [verdict for judge in (_steps, _totals, _ode) if (verdict := judge(run))]


def _polynomials(table: pd.DataFrame) -> pd.DataFrame:
    """Classes that come from a sampled table are not exact; a warning gives each one's gap."""
    names = table["emission_class"]
    return table[~names.isin([name for name in names.unique() if is_tabulated(name)])]


def _worst(gaps: dict[str, float | None]) -> tuple[str, float]:
    return max(((name, abs(gap or 0)) for name, gap in gaps.items()), key=lambda pair: pair[1])


def _steps(run: Run) -> Verdict | None:
    if not has_table(run, "checked_steps") or (steps := _polynomials(run.checked_steps)).empty:
        return None
    gaps = {}
    for quantity in EXHAUST_QUANTITIES:
        ours, sumo = steps[f"{column_name(quantity)}_s"], steps[f"sumo_{column_name(quantity)}_s"]
        gaps[quantity] = relative_gap(sumo.abs().sum() + (ours - sumo).abs().sum(), sumo.abs().sum())
    name, gap = _worst(gaps)
    return Verdict(
        "verification",
        "Do our exhaust rates match SUMO's, step by step?",
        f"Over {counted(len(steps), 'sampled vehicle-step[s]')} the largest mean absolute gap is "
        f"{percent(gap, signed=False)}, for {name}. The limit is {100 * STEP_TOLERANCE:g} %.",
        gap <= STEP_TOLERANCE,
    )


def _mesoscopic_totals(run: Run) -> Verdict | None:
    if not (sumo := run.summary.get("sumo_g")):
        return None
    ours = run.summary["exhaust_g"]["polynomial"]
    name, gap = _worst({name: relative_gap(ours[name], grams) for name, grams in sumo.items()})
    return Verdict(
        "verification",
        "Do our totals match SUMO's mesoscopic ones?",
        f"The largest gap is {percent(gap, signed=False)}, for {name}. The limit is {100 * MESOSCOPIC_TOLERANCE:g} %.",
        gap <= MESOSCOPIC_TOLERANCE,
    )


def _totals(run: Run) -> Verdict | None:
    if run.manifest["mesoscopic"]:
        return _mesoscopic_totals(run)
    if "sumo_CO2_g" not in run.vehicles or (both := _polynomials(run.vehicles.dropna(subset="sumo_CO2_g"))).empty:
        return None
    columns = {quantity: column_name(quantity) for quantity in EXHAUST_QUANTITIES}
    known = {q: both[[c, f"sumo_{c}"]].dropna().sum() for q, c in columns.items()}  # MMPEVEM can give no number
    name, gap = _worst({quantity: relative_gap(*sums) for quantity, sums in known.items()})
    return Verdict(
        "verification",
        "Do our totals match SUMO's tripinfo?",
        f"Over {counted(len(both), 'vehicle[s]')}, after the ledger's corrections, the largest gap is "
        f"{percent(gap, signed=False)}, for {name}. The limit is {100 * TOTAL_TOLERANCE:g} %.",
        gap <= TOTAL_TOLERANCE,
    )


def _ode(run: Run) -> Verdict | None:
    if not has_table(run, "macro"):
        return None
    macro = run.summary["macro"]
    co2_g = run.summary["exhaust_g"][run.summary["main_model"]]["CO2"]
    gap = relative_gap(macro["co2_g"], co2_g) or 0.0
    predicted = macro["evidence"] == "prediction"
    basis = "It was fitted to this very run, so this says nothing about other runs."
    if predicted:
        basis = "It was fitted to other runs, and was given only this one's demand."
    if published := macro.get("published_form"):
        basis += (
            f" The published form is off by {percent(relative_gap(published['co2_g'], co2_g))} "
            f"and {percent(published['vehicles_rmse_over_peak'], signed=False)}."
        )
    return Verdict(
        macro["evidence"],
        f"{'Did the ODE predict' if predicted else 'Does the patch-and-corridor ODE follow'} this run?",
        f"Its CO2 is off by {percent(gap)} (the limit is {100 * ODE_TOLERANCE:g} %), and its vehicles en route by "
        f"{percent(macro['vehicles_rmse_over_peak'], signed=False)} of the peak (RMSE). " + basis,
        abs(gap) <= ODE_TOLERANCE,
    )
