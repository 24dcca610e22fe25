"""What a reader must know before quoting a run's figures. No zero and no approximation goes unsaid."""

from __future__ import annotations

import pandas as pd

from cosim.traffic.emission_map import is_tabulated


def fleet_notices(vehicles: pd.DataFrame, main_model: str) -> list[str]:
    if vehicles.empty:
        return [
            "No vehicle drove in this run, so every total is zero. Check that the scenario has route files, "
            "and that their departures fall between its begin and end."
        ]
    notices = []
    if teleports := int(vehicles["teleports"].sum()):
        notices.append(
            f"SUMO teleported vehicles {teleports:,} times. What they skipped has no distance and no emissions."
        )
    if unfinished := int(vehicles["arrival_s"].isna().sum()):
        notices.append(f"{unfinished:,} vehicles had not arrived at the end. Their trips count as far as they got.")
    uncovered = vehicles["category"][vehicles["category"].isin(["rail", "bicycle", "other"])].value_counts()
    if len(uncovered):
        counts = ", ".join(f"{count:,} {kind}" for kind, count in uncovered.items())
        notices.append(f"The guidebook has no road-wear factors for some vehicles ({counts}); they add no wear.")
    if main_model == "polynomial":
        notices += _class_notices(vehicles)
    return notices


def _class_notices(vehicles: pd.DataFrame) -> list[str]:
    notices = []
    for name, members in vehicles.groupby("emission_class"):
        drive = members["powertrain"].iloc[0]
        if is_tabulated(str(name)):
            notices.append(f"{name} is not a polynomial. Its rates come from a table sampled from SUMO.")
        elif members["distance_m"].sum() == 0:
            continue
        elif drive in ("petrol", "diesel", "hybrid") and (
            missing := [pollutant for pollutant in ("CO2", "NOx", "PMx", "fuel") if not members[f"{pollutant}_g"].any()]
        ):
            notices.append(
                f"{name} gives no {' or '.join(missing)} although it burns fuel, so the totals lack that of its "
                f"{len(members):,} vehicles. SUMO's own figures have the same gap."
            )
        elif drive == "battery" and not members["electricity_Wh"].any():
            notices.append(f"{name} gives no electricity use for its {len(members):,} vehicles, as in SUMO.")
    return notices
