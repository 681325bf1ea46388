"""The hydration free energy of a molecule, by decoupling it from water."""
