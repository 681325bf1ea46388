# The passage time of alanine dipeptide from C7eq to C7ax, in vacuum at 600 K.
job: rate
structure: ../systems/alanine-dipeptide/alanine-dipeptide.pdb
system: {solvent: vacuum}
temperature: 600 K
variables: dihedral(4, 6, 8, 14)
source: -180:-50
sink: 50:80
time: 20 ns
