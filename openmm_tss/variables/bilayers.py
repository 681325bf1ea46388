"""Variables on a group of a bilayer's lipids, whose centre has a height but no place in the plane."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from openmm_tss.errors import InputError
from openmm_tss.molecules.assembly import Assembly
from openmm_tss.molecules.system.bilayer import Slab, in_one_piece
from openmm_tss.variables.definition import Variable

# A group with atoms of more than this share of the lipids stands for the bilayer, or for a leaflet.
_SPANNING = 0.25


def spans_bilayer(group: Sequence[int], bilayer: Slab) -> bool:
    atoms = np.array(group, np.int64)
    return (
        len(np.unique(bilayer.molecules.labels[atoms[bilayer.lipids[atoms]]]))
        > _SPANNING * bilayer.lipid_count
    )


def ready_for(variable: Variable, bilayer: Slab, assembly: Assembly) -> Assembly:
    """With the bilayer in one piece, if the variable takes its centre. Dynamics never wraps molecules."""
    if not any(spans_bilayer(group, bilayer) for group in variable.groups):
        return assembly
    normal = "xyz"[bilayer.axis]
    if variable.kind in ("rmsd", "gyration"):
        raise InputError(
            "it takes in the bilayer's lipids, which diffuse without end. Name the atoms that it is to be "
            f"measured on, as in {variable.kind}(protein)."
        )
    if variable.kind != "projection" or not variable.axis[bilayer.axis]:
        raise InputError(
            "one of its groups is spread over the bilayer, and has no centre in the bilayer's plane. For a "
            f"depth, use projection(lipids, molecule, {normal}) with the same two groups."
        )
    assert assembly.box is not None
    positions = in_one_piece(bilayer, assembly.positions, assembly.box)
    if np.array_equal(positions, assembly.positions):
        return assembly
    if assembly.as_given:
        raise InputError(
            "the bilayer lies across a face of the box, so its centre would fall in the water, and this "
            f"System is simulated as it is. Move its molecules by box vectors along {normal} until the "
            "bilayer is in one piece."
        )
    assembly.record.notes.append("The bilayer lay across a face of the box, and was put in one piece.")
    return replace(assembly, model=replace(assembly.model, positions=positions))
