"""Monte Carlo moves in a site, for what dynamics would be too slow to do."""
