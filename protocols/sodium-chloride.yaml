# The PMF of a sodium and a chloride ion in water.
job: pmf
structure: ../systems/sodium-chloride/sodium-chloride.pdb
variables: distance(0, 1)
time: 1.5 ns
