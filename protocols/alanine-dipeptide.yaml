# Hydration free energy of capped alanine from a PDB file and a force field.
job: hydration
molecules:
  - path: ../systems/alanine-dipeptide/alanine-dipeptide.pdb
    forcefields: [amber14-all.xml]
target_error: 0.2 kcal/mol
temperature: 300 K
