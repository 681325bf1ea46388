"""GROMACS coordinates and topologies, read by the rules of grompp."""
