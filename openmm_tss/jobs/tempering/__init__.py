"""Simulated tempering: the rungs are temperatures, at constant volume."""
