# Alanine dipeptide's φ/ψ surface in vacuum, aimed at the difference from C7eq to C7ax.
job: pmf
structure: ../systems/alanine-dipeptide/alanine-dipeptide.pdb
system: {solvent: vacuum}
temperature: 300 K
variables:
  - {cv: "dihedral(4, 6, 8, 14)", name: φ}
  - {cv: "dihedral(6, 8, 14, 16)", name: ψ}
region_a: -100:-60, 30:90
region_b: 45:85, -85:-25
target_error: 0.05 kcal/mol
