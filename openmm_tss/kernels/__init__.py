"""Vectorised CPU kernels that evaluate and integrate a System of OpenMM's standard forces."""
