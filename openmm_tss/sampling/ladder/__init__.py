"""Replicas that move along a ladder of rungs (λ states), by TSS or SAMS."""
