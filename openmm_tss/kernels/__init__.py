"""Vectorised CPU kernels that evaluate and integrate a System of stock OpenMM forces."""
