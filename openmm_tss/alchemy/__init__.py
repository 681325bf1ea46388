"""Alchemical Systems made of stock OpenMM forces, and their energies at many states at once."""
