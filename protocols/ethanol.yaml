# Hydration free energy of ethanol (GAFF, TIP3P) to 0.2 kcal/mol: a first run.
job: hydration
molecules:
  - ../systems/ethanol/ethanol.prmtop
target_error: 0.2 kcal/mol
time: 5 ns  # With a target error, this is only a cap.
