# The PMF of alanine dipeptide's φ in vacuum, by TSS over umbrella centres.
job: umbrella_ladder
structure: ../systems/alanine-dipeptide/alanine-dipeptide.pdb
system: {solvent: vacuum}
temperature: 300 K
variables:
  - {cv: "dihedral(4, 6, 8, 14)", name: φ}
target_error: 0.15 kT
