"""The run directory: immutable files, and one manifest that says which of them are committed."""
