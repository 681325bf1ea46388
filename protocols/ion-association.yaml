# The time that a sodium and a chloride ion take to meet in water.
job: rate
structure: ../systems/separated-ions/separated-ions.pdb
variables: distance(0, 1)
source: 0.65:0.75
sink: 0:0.3
system: {cutoff: 0.7 nm, image_gap: 1 nm}  # A small box, to be quick.
dynamics: {timestep: 4 fs}
time: 2 ns
