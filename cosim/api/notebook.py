"""What results do in a notebook. They reach this module through `cosim.display`."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

from cosim.api.air import Setbacks
from cosim.api.macro import MacroSimulation
from cosim.display import ShownAsHtml, SummaryKind
from cosim.emissions.exhaust.calibration import VehicleFit
from cosim.macro.prediction import MacroPrediction
from cosim.report import cards
from cosim.runs.attached.meter import Meter
from cosim.runs.comparison import Comparison
from cosim.store import layers
from cosim.store.run import Run
from cosim.studies.results import Study
from cosim.traces.result import Trace

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_SUMMARY_CARDS = {"air": cards.air, "annual": cards.annual, "exposure": cards.exposure, "validation": cards.validation}
_CALLER_OF_THE_METHOD = 3


def result_html(result: ShownAsHtml) -> str:
    return _card(result).html()


def summary_html(kind: SummaryKind, summary: dict[str, Any]) -> str | None:
    try:
        return _SUMMARY_CARDS[kind](summary).html()
    except KeyError:  # its owner has taken keys out, and now sees it as any other dict
        return None


def _card(result: ShownAsHtml) -> cards.Card:
    match result:
        case Run():
            return cards.run(result)
        case Meter():
            is_open = result._measuring.is_open
            return cards.run(run) if not is_open and (run := result.run) else cards.meter(result, is_open)
        case Trace():
            return cards.trace(result.summary)
        case VehicleFit():
            return cards.vehicle_fit(result)
        case Comparison():
            return cards.comparison(result)
        case Study():
            return cards.study(result)
        case Setbacks():
            return cards.setbacks(result.summary)
        case MacroPrediction():
            return cards.macro_prediction(result.summary)
        case MacroSimulation():
            return cards.macro_simulation(result.summary, list(result.patches.columns))
    raise NotImplementedError(f"{type(result).__name__} has no card.")


def to_geopandas(run: Run, layer: str, by_interval: bool) -> GeoDataFrame:
    table, notices = layers.geodataframe(run, layer, by_interval)
    for notice in notices:
        warnings.warn(notice, stacklevel=_CALLER_OF_THE_METHOD)
    return table
