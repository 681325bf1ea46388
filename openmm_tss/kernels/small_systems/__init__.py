"""Whole compiled loops for small Systems with no box, in vacuum or implicit solvent."""
