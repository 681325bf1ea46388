"""From a user's files to an OpenMM System that is ready to simulate. Begin with `preparation`."""
