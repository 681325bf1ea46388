"""Slow motions of a ligand and its site: what is done about them, how they are watched, and the verdict."""
