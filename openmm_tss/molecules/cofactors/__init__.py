"""Molecules from SDF or MOL2 files that stay with a receptor."""
