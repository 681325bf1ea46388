"""What all jobs share: the driver, goals, signals, provenance, results and placement."""
