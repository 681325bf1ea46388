# Hydration free energy of methane (GAFF, TIP3P) to 0.2 kcal/mol: a first run.
job: hydration
molecules:
  - ../systems/methane/methane.prmtop
target_error: 0.2 kcal/mol
