# The PMF of alanine dipeptide's φ in vacuum.
job: pmf
structure: ../systems/alanine-dipeptide/alanine-dipeptide.pdb
system: {solvent: vacuum}
temperature: 300 K
variables:
  - {cv: "dihedral(4, 6, 8, 14)", name: φ}
