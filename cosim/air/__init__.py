"""From emissions to concentrations: pure functions of arrays."""
