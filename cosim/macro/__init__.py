"""The patch-and-corridor ODE."""
