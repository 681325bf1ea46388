"""A potential of mean force, by umbrella sampling and EMUS."""
