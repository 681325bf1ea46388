"""A sealed cavity in water, with room for one molecule."""

import numpy as np
from scipy.spatial import KDTree

from openmm_tss.alchemy.decoupling import pin_mesh
from openmm_tss.molecules.system.box import lattice_shifts
from openmm_tss.molecules.system.model import subset_parameters
from support.molecular import METHANE, nonbonded_of, solvated

RADIUS, _ATOMS = 0.40, 40


def caged(charge, image_gap=1.9):
    """A shell of fixed atoms, whose caps have the `charge` and its opposite.

    The System, positions, box and centre; the shell's atoms; and the waters, of which the first is inside.
    """
    system, solute, state = solvated(METHANE, cutoff=0.7, image_gap=image_gap, box_shape="cube")
    positions, box = state["positions"], state["box"]
    centre, waters = positions[solute[0]], np.arange(len(solute), len(positions)).reshape(-1, 3)
    offsets = positions[waters[:, 0]] - centre
    order = np.argsort(np.linalg.norm(offsets - lattice_shifts(offsets, box), axis=1))
    displaced = round(33.4 * 4 / 3 * np.pi * (RADIUS + 0.2) ** 3)
    positions[waters[order[0]]] += centre - positions[waters[order[0], 0]]
    keep = np.isin(np.arange(len(positions)), waters[[order[0], *order[displaced:]]])
    system, count = subset_parameters(system, keep), keep.sum()
    waters = np.arange(count).reshape(-1, 3)
    waters = np.roll(waters, -KDTree(positions[keep][::3]).query(centre)[1], axis=0)

    heights, turns = np.linspace(1, -1, 2 * _ATOMS + 1)[1::2], np.pi * (3 - 5**0.5) * np.arange(_ATOMS)
    across = np.sqrt(1 - heights**2)
    shell = centre + RADIUS * np.column_stack([across * np.cos(turns), across * np.sin(turns), heights])
    nonbonded = nonbonded_of(system)
    for height in heights:
        atom = system.addParticle(0.0)
        nonbonded.addParticle(charge / 4 * np.sign(height) * (abs(height) > 0.8), 0.33, 0.25)
        for other in range(count, atom):
            nonbonded.addException(other, atom, 0.0, 1.0, 0.0)
    pin_mesh(system)
    return system, np.vstack([positions[keep], shell]), box, centre, count + np.arange(_ATOMS), waters
