"""Umbrella sampling: fixed windows for EMUS, or replicas that move between the centres."""
