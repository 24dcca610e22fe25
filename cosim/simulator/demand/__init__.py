"""The trips that a scenario asks for, as SUMO itself loads them."""

from cosim.simulator.demand.reading import ScenarioDemand, read_demand

__all__ = ["ScenarioDemand", "read_demand"]
