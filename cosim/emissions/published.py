"""The CO2 formula of the published Tartu and Monaco simulator, exactly as its authors ran it.

Every vehicle is one petrol car (HBEFA3/PC_G_EU4), roads are flat, and any deceleration gives zero.
"""

from __future__ import annotations

import numpy as np

from cosim.samples import Floats, Samples


def exhaust_rates(samples: Samples) -> dict[str, Floats]:
    v, a = samples.speed_m_s, samples.acceleration_m_s2
    co2_mg_s = (9449 + 938.4 * v * a - 467.1 * v + 28.26 * v**2) / 3.6  # the paper omits the 3.6; its program has it
    return {"CO2": np.where(a < 0, 0.0, co2_mg_s / 1000)}
