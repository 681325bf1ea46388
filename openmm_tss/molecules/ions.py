"""The sodium and chloride that are added with water."""

from functools import cache

import numpy as np
import openmm
from openmm import app
from scipy.spatial import KDTree

from openmm_tss.arrays import Floats, Ints
from openmm_tss.molecules.box import lattice_shifts, with_images
from openmm_tss.molecules.forces import nonbonded_force
from openmm_tss.molecules.plain import particle_parameters
from openmm_tss.molecules.water import OPENMM_DATA, WATER_MODELS

_WATER_MOLARITY = 55.4
# In nm: an ion starts with a layer of water around it, wherever there is room.
_CLEARANCE = 0.55


def ion_file(water: str) -> str:
    """OpenMM's file with the ions that were fitted to this water model."""
    return f"amber14/{water if water in WATER_MODELS else 'tip3p'}.xml"


def net_charge(system: openmm.System) -> float:
    return float(particle_parameters(nonbonded_force(system))[:, 0].sum())


def choose_ions(charge: int, sites: int, ionic_strength: float) -> list[app.Element]:
    """The ions that neutralise a charge and then give the salt's molality, in place of some of the waters."""
    pairs = round(max(sites - abs(charge), 0) * ionic_strength / (_WATER_MOLARITY + 2 * ionic_strength))
    sodium, chloride = pairs + max(-charge, 0), pairs + max(charge, 0)
    return [app.element.sodium] * sodium + [app.element.chlorine] * chloride


def ion_sites(oxygens: Floats, solute: Floats, box: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Waters to replace, drawn from those clear of the solute and of each other."""
    room = KDTree(with_images(solute, box, _CLEARANCE)[0]).query(oxygens, distance_upper_bound=_CLEARANCE)[0]
    chosen = np.empty(count, dtype=np.int64)
    for ion in range(count):
        chosen[ion] = rng.choice(np.flatnonzero(room >= min(_CLEARANCE, room.max())))
        offsets = oxygens - oxygens[chosen[ion]]
        room = np.minimum(room, np.linalg.norm(offsets - lattice_shifts(offsets, box), axis=1))
    return rng.permutation(chosen)


def add_ions(topology: app.Topology, ions: list[app.Element]) -> None:
    chain = topology.addChain()
    for element in ions:
        name = element.symbol.upper()
        topology.addAtom(name, element, topology.addResidue(name, chain))


@cache
def ion_parameters(water: str, element: app.Element) -> Floats:
    """Charge, σ and ε."""
    topology = app.Topology()
    add_ions(topology, [element])
    system = app.ForceField(str(OPENMM_DATA / ion_file(water))).createSystem(topology)
    return particle_parameters(nonbonded_force(system))[0]
