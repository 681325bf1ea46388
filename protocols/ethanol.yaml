# Hydration free energy of ethanol from GROMACS files, in TIP4P-Ew water.
job: hydration
molecules:
  - path: ../systems/ethanol/ethanol.top
    coordinates: ../systems/ethanol/ethanol.gro
target_error: 0.15 kcal/mol
time: 10 ns  # With a target error, this is only a cap.
system:
  water: tip4pew
