"""Each form of the ODE, fitted to stored runs."""
