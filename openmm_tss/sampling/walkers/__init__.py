"""Walkers from a source to a sink, for weighted ensemble and adaptive multilevel splitting."""
