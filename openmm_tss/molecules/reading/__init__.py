"""Stage 1: the file formats."""
