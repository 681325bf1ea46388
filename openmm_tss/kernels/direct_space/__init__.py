"""Nonbonded forces within the cutoff, and the pair list."""
