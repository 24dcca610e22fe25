"""Where the published simulator's CO2 formula parts from SUMO, on a stored run.

python validation/published_formula.py RUN

Its simplifications are undone one at a time. They interact, so the shares belong to this order.
"""

import sys
import tempfile
from dataclasses import replace

import numpy as np

import cosim
from cosim.emissions.polynomial import is_coasting
from cosim.traffic.emission_map import curve_of


def hbefa(slope: bool, coasting: bool):
    def rates(samples):
        if not slope:
            samples = replace(samples, slope_deg=np.zeros(len(samples)))
        cut_off = is_coasting(samples) if coasting else samples.acceleration_m_s2 < 0
        co2 = np.zeros(len(samples))
        for curve, rows in samples.groups(curve_of):
            co2[rows] = curve.rates(samples.speed_m_s[rows], samples.acceleration_m_s2[rows], samples.slope_deg[rows])[
                0
            ]
        return {"CO2": co2 * ~cut_off}

    return rates


def main(folder: str) -> None:
    steps = {"fleet": hbefa(False, False), "slope": hbefa(True, False), "coasting": hbefa(True, True)}
    with tempfile.TemporaryDirectory() as scratch:
        settings = {"models": ["polynomial", "published"], "trajectories": False}
        totals = cosim.reevaluate(folder, scratch, settings=settings, models=steps, report=False).summary["exhaust_g"]
    sumo_g = cosim.open_run(folder).summary["sumo_g"]["CO2"]
    before_g = sumo_g
    for label, name in (("as published", "published"), *((step, step) for step in steps), ("engine off", "polynomial")):
        co2_g = totals[name]["CO2"]
        print(f"{label:13} {co2_g / 1000:10.1f} kg  {100 * (co2_g - before_g) / sumo_g:+7.2f} % of SUMO's")
        before_g = co2_g


if __name__ == "__main__":
    main(sys.argv[1])
