"""Collective variables: what users write, which atoms that means, and the stock forces that define them."""
