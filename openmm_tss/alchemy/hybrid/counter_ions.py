"""A state with another net charge turns waters into counter-ions, so that every rung is neutral."""

from collections.abc import Sequence

import numpy as np
from openmm import app

from openmm_tss.alchemy.hybrid.hub import Edge
from openmm_tss.errors import InputError
from openmm_tss.molecules.solvation.packing import ion_sites
from openmm_tss.molecules.system.connectivity import find_molecules
from openmm_tss.molecules.system.lennard_jones import read_lennard_jones
from openmm_tss.molecules.system.model import Model
from openmm_tss.molecules.system.water import identify_water, ion_parameters

MAX_CHARGE_CHANGE = 3


def neutralize(surrounded: Model, edges: Sequence[Edge], seed: int) -> list[str]:
    """Change the edges' particles, and name each one's ions. A water's other atoms ride along, inert."""
    widest = max(edges, key=lambda edge: abs(edge.extra_charge))
    if abs(widest.extra_charge) > MAX_CHARGE_CHANGE:
        raise InputError(
            f"the charges of {widest.name!r} and {edges[0].name!r} differ by {abs(widest.extra_charge)} e; "
            f"the limit is {MAX_CHARGE_CHANGE}."
        )
    if not widest.extra_charge:
        return [""] * len(edges)
    assert surrounded.box is not None
    system, positions = surrounded.system, surrounded.positions
    molecules = find_molecules(surrounded.topology, system)
    in_water = molecules.is_water[molecules.labels]
    oxygens = np.flatnonzero(
        in_water & [atom.element == app.element.oxygen for atom in surrounded.topology.atoms()]
    )
    rng = np.random.default_rng(seed)
    chosen = oxygens[
        ion_sites(positions[oxygens], positions[~in_water], surrounded.box, abs(widest.extra_charge), rng)
    ]
    waters = [molecules.atoms(molecules.labels[oxygen]) for oxygen in chosen]
    model = identify_water(system, read_lennard_jones(system), waters[0]) or ""
    names = []
    for edge in edges:
        element, symbol = (
            (app.element.sodium, "Na+") if edge.extra_charge < 0 else (app.element.chlorine, "Cl-")
        )
        for oxygen, water in zip(chosen[: abs(edge.extra_charge)], waters, strict=False):
            edge.particles[water] = 0.0
            edge.particles[oxygen] = ion_parameters(model, element)
        names.append(f"{abs(edge.extra_charge)} {symbol}" if edge.extra_charge else "")
    return names
