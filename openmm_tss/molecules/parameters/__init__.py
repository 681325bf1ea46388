"""Stage 3: force fields, constraints and cutoffs."""
