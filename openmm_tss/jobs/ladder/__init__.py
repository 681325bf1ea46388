"""What the jobs share in which replicas move along a ladder of rungs, by TSS or SAMS."""
