"""Which ligands share a hybrid, and which of their atoms: cores, stars and their network."""
