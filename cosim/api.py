"""The public functions. Each command is a thin call of one of them."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any, Literal

from cosim.errors import InputError
from cosim.report.progress import progress_bar
from cosim.runs.folder import Run, open_run
from cosim.runs.settings import DEMO, load_scenario
from cosim.runs.simulation import simulate


def run(
    scenario: str | Path = DEMO,
    output: str | Path | None = None,
    *,
    begin: float | None = None,
    end: float | None = None,
    seed: int | None = None,
    backend: Literal["libsumo", "traci"] | None = None,
    gui: bool = False,
    report: bool = True,
    sumo_args: Sequence[str] = (),
    settings: Mapping[str, Any] | None = None,
    progress: bool = False,
) -> Run:
    """Simulate a scenario, compute its emissions and store them in a run folder.

    Args:
        scenario: ``"demo"``, a ``.sumocfg`` or a scenario ``.toml``.
        output: A new or empty folder; by default one under ``runs/``.
        begin: The simulation's first second, if not the scenario's own. Likewise ``end`` and ``seed``.
        backend: ``"libsumo"`` unless ``gui`` is set, or ``"traci"`` for a socket. The results are the same.
        gui: Watch the run in sumo-gui.
        report: Also write ``report.html``.
        sumo_args: SUMO's own arguments. They override the scenario.
        settings: As in a scenario ``.toml``, nested or with dotted keys: ``{"patches.cell_m": 50}``.
        progress: Show a progress bar on stderr.

    Raises:
        InputError: The scenario, a setting or the output folder cannot be used.
        SumoError: SUMO failed. What it had simulated is stored, marked incomplete.
        KeyboardInterrupt: On Ctrl-C, after the part that was simulated has been stored.
    """
    if backend not in (None, "libsumo", "traci"):
        raise InputError(f"There is no back end {backend!r}. Choose 'libsumo' or 'traci'.")
    if gui and backend == "libsumo":
        raise InputError("libsumo has no GUI. Leave the back end out, or choose 'traci'.")
    if isinstance(sumo_args, str):
        raise InputError(f"sumo_args must be a list of arguments, such as {sumo_args.split()}.")
    flags = {"begin": begin, "end": end, "seed": seed}
    loaded = load_scenario(scenario, flags, tuple(map(os.fspath, sumo_args)), settings or {})
    folder = _new_folder(loaded.name) if output is None else Path(output)
    with progress_bar(progress) as on_progress:
        result = simulate(loaded, folder, backend or ("traci" if gui else "libsumo"), gui, on_progress)
    if not result.complete:
        raise KeyboardInterrupt(f"The run up to {result.manifest['end_s']:g} s is in {folder}, marked incomplete.")
    if report:
        write_report(result)
    return result


def write_report(run: Run | str | Path) -> Path:
    """Draw a stored run's ``report.html``, and return its path."""
    from cosim.report.page import write_page  # matplotlib takes half a second to load

    return write_page(run if isinstance(run, Run) else open_run(run))


def _new_folder(name: str) -> Path:
    stem = f"{name}-{datetime.now():%Y%m%d-%H%M%S}"
    candidates = (Path("runs", f"{stem}-{number}" if number > 1 else stem) for number in count(1))
    return next(folder for folder in candidates if not folder.exists())
