"""What every stage needs to know of an OpenMM System and its Topology."""
