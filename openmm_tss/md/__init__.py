"""Molecular dynamics behind one interface, on OpenMM's platforms or on the CPU kernels."""
