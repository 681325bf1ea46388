"""Collective variables: which atoms they mean, and the OpenMM forces that define them."""
