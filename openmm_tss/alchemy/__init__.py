"""Alchemical Systems made of OpenMM's standard forces, and their energies at many states at once."""
