"""A series of ligands as stars that share some of them, under one goal."""
