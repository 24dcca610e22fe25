"""What a further question about the same demand costs the ODE.

python validation/benchmarks/ode.py MODEL.toml SCENARIO
"""

import statistics
import sys
import time

import cosim


def main(model: str, scenario: str) -> None:
    cosim.predict_macro(model, scenario)
    times_s = []
    for scale in (0.8, 0.9, 1.1, 1.2, 1.3):
        started = time.perf_counter()
        cosim.predict_macro(model, scenario, scale=scale)
        times_s.append(time.perf_counter() - started)
    print(f"{statistics.median(times_s):.2f} s ({min(times_s):.2f} to {max(times_s):.2f})")


if __name__ == "__main__":
    main(*sys.argv[1:])
