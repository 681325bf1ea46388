"""Times Square Sampling inside a user's own Simulation."""
