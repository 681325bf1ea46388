"""What the jobs that follow collective variables share."""
