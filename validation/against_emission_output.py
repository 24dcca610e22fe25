"""Verification: a stored run's totals against the summed --emission-output of bare SUMO on the same scenario.

python validation/against_emission_output.py RUN
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd

import cosim
from cosim.traffic.binaries import run_tool
from cosim.traffic.configuration import write_options

TOLERANCE = 1e-4


def main(folder: str) -> bool:
    run = cosim.open_run(folder)
    ours = run.summary["exhaust_g"]["polynomial"] | {"electricity": run.summary["electricity_Wh"]["polynomial"] / 1000}
    with tempfile.TemporaryDirectory(dir=run.path.resolve().parent) as scratch:
        # The run's own options, less every output. Relative paths in them start at the run's sumo folder.
        options = {name: value for name, value in run.manifest["sumo_options"].items() if "output" not in name}
        for name in ("net-file", "route-files", "additional-files"):
            files = [file for file in options.get(name, "").split(",") if file and file != "cosim.add.xml"]
            options[name] = ",".join(str(run.path.resolve() / "sumo" / file) for file in files)
        options |= {"log": f"{scratch}/log", "emission-output": "steps.parquet", "emission-output.precision": "8"}
        write_options(Path(scratch, "bare.sumocfg"), {name: value for name, value in options.items() if value})
        run_tool("sumo", ["-c", f"{scratch}/bare.sumocfg"], "simulate")
        sumo = pd.read_parquet(f"{scratch}/steps.parquet", columns=[f"vehicle_{name}" for name in ours]).sum()
    totals = {name: sumo[f"vehicle_{name}"] * run.manifest["step_s"] / 1000 for name in ours}
    gaps = {name: abs(ours[name] - total) / (abs(total) or 1) for name, total in totals.items()}
    for name, gap in gaps.items():
        print(f"{name:12} ours {ours[name]:16.4f}  SUMO {totals[name]:16.4f}  gap {100 * gap:.6f} %")
    return max(gaps.values()) <= TOLERANCE


if __name__ == "__main__":
    sys.exit(0 if main(sys.argv[1]) else 1)
