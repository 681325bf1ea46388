"""The reciprocal space of particle mesh Ewald."""
