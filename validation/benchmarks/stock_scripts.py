"""The usual ways to each vehicle's six pollutants, for coupling.py to time.

python stock_scripts.py xml|parquet|subscriptions|getters SUMO_COMMAND...
"""

import subprocess
import sys
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

POLLUTANTS = ("CO2", "CO", "HC", "NOx", "PMx", "fuel")


def from_file(suffix: str, sumo: list[str]) -> float:
    subprocess.run([*sumo, "--emission-output", str(Path.cwd() / f"steps.{suffix}")], check=True)
    path = next(Path().glob(f"*steps.{suffix}"))
    if suffix == "parquet":
        import pandas as pd

        columns = ["vehicle_id", *(f"vehicle_{name}" for name in POLLUTANTS)]
        return pd.read_parquet(path, columns=columns).groupby("vehicle_id").sum()["vehicle_CO2"].sum()
    totals = Counter()
    for _, element in ElementTree.iterparse(path):
        if element.tag == "timestep":
            for vehicle in element:
                for name in POLLUTANTS:
                    totals[vehicle.get("id"), name] += float(vehicle.get(name))
            element.clear()
    return sum(total for (_, name), total in totals.items() if name == "CO2")


def over_socket(way: str, sumo: list[str]) -> float:
    import traci

    traci.start(sumo)
    variables = [getattr(traci.constants, f"VAR_{name.upper()}EMISSION") for name in POLLUTANTS[:5]]
    variables.append(traci.constants.VAR_FUELCONSUMPTION)
    getters = [
        *(getattr(traci.vehicle, f"get{name}Emission") for name in POLLUTANTS[:5]),
        traci.vehicle.getFuelConsumption,
    ]
    totals, end_s = Counter(), traci.simulation.getEndTime()
    while traci.simulation.getTime() < end_s:
        traci.simulationStep()
        if way == "getters":
            rates = {name: [getter(name) for getter in getters] for name in traci.vehicle.getIDList()}
        else:
            for name in traci.simulation.getDepartedIDList():
                traci.vehicle.subscribe(name, variables)
            rates = {name: found.values() for name, found in traci.vehicle.getAllSubscriptionResults().items()}
        for name, values in rates.items():
            for pollutant, rate in zip(POLLUTANTS, values, strict=True):
                totals[name, pollutant] += max(rate, 0)
    traci.close()
    return sum(total for (_, name), total in totals.items() if name == "CO2")


if __name__ == "__main__":
    print((from_file if sys.argv[1] in ("xml", "parquet") else over_socket)(sys.argv[1], sys.argv[2:]))
