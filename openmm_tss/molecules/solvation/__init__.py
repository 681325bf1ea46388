"""Stage 4: water, ions, other liquids and implicit solvent."""
