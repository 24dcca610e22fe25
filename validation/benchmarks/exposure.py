"""Exposure at the size of TRAPSim's paper: 2,331 people for 127,740 minutes, given the maps.

python validation/benchmarks/exposure.py RUN
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import cosim


def main(folder: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        run = cosim.reevaluate(folder, Path(scratch, "run"), report=False)
        cosim.disperse(run, report=False)
        # Synthetic, with an episode above 100 µg/m³ every eleven days.
        hour = np.arange(90 * 24)
        levels = 45 + 110 * np.maximum(np.sin(2 * np.pi * hour / (11 * 24)), 0) ** 4
        pd.DataFrame({"time_h": hour, "PM10": levels}).to_csv(background := Path(scratch, "b.csv"), index=False)
        started = time.perf_counter()
        summary = cosim.assess_exposure(
            run, report=False, background=background, days=127_740 / 1440, drivers=399, commuters=1932
        )
        print(
            f"{len(run.people):,} people, {1440 * summary['days']:,.0f} minutes: {time.perf_counter() - started:.1f} s"
        )


if __name__ == "__main__":
    main(sys.argv[1])
