"""What a year of air costs on a run: at 200 and 400 receptors, and with its streets and map.

python validation/benchmarks/year.py RUN

It works on a copy. Each figure is a whole `cosim annual`, from start to exit, without the report.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from coupling import DATA, measure

import cosim

WEATHER = DATA.parent / "measurements/weather/mannheim_try.epw.gz"


def write_receptors(run: cosim.Run, count: int, path: Path) -> None:
    """Around the starts of seeded streets."""
    streets = run.network[~run.network["is_junction"]].sample(count, random_state=1, replace=True)
    points_m = np.array([streets[axis].str[0] for axis in ("x_m", "y_m")]).T
    points_m += np.random.default_rng(1).normal(0, 25, points_m.shape)
    path.write_text("name,x_m,y_m\n" + "".join(f"{n},{x:.1f},{y:.1f}\n" for n, (x, y) in enumerate(points_m)))


def main(folder: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        run = cosim.open_run(shutil.copytree(folder, Path(scratch, "run")))
        year = [sys.executable, "-m", "cosim", "annual", "run", "--weather", str(WEATHER), "--no-report"]
        year += ["--background", "NO2=12", "--background", "O3=55", "--receptors", "receptors.csv"]
        for count, maps in ((200, "false"), (400, "false"), (200, "true")):
            write_receptors(run, count, Path(scratch, "receptors.csv"))
            taken_s, peak_mb = measure([*year, "--set", f"maps={maps}"], Path(scratch))
            print(f"{count} receptors, maps={maps}: {taken_s:.1f} s, {peak_mb:.0f} MB", flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
