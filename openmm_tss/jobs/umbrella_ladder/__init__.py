"""A PMF from replicas that move between the centres of umbrellas: the rungs are the centres."""
