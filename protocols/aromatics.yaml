# Hydration free energies of toluene and phenol relative to benzene, from a cycle of three stars.
job: relative
ligands: ../systems/aromatics/aromatics.sdf
target_error: 0.1 kcal/mol
