# Simulated tempering of alanine dipeptide in vacuum, from 300 K to 600 K.
job: tempering
structure: ../systems/alanine-dipeptide/alanine-dipeptide.pdb
system: {solvent: vacuum}
temperature: 300 K
tempering: {highest: 600 K}
dynamics: {timestep: 2 fs}
target_error: 0.1 kT
