"""Langevin steps and their constraints."""
