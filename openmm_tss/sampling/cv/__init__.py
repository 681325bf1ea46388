"""What the samplers share that follow collective variables."""
