"""Jobs: a protocol goes in, a run directory and a result come out."""
