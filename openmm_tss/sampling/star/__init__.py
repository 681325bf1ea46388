"""Several end states in one simulation, on a star of rungs."""
