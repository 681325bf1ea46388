"""Stage 2: what a PDB or mmCIF structure lacks."""
