# Hydration free energy of methane from GROMACS files, in TIP4P-Ew with the linear soft core.
job: hydration
molecules:
  - path: ../systems/methane/methane.top
    coordinates: ../systems/methane/methane.gro
time: 2 ns
system:
  water: tip4pew
alchemy:
  soft_core: linear
  electrostatic_steps: 2  # Methane's charges are nearly zero.
