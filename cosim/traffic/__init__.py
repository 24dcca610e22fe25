"""Everything that knows SUMO: scenarios, networks, demand, the coupling and SUMO's own figures."""
