"""Water models and their ions, taken from OpenMM's force field files."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import openmm
from openmm import app

from openmm_tss.arrays import Floats, Ints
from openmm_tss.molecules.system.forces import nonbonded_force
from openmm_tss.molecules.system.lennard_jones import LennardJonesTable, read_lennard_jones
from openmm_tss.molecules.system.plain import constraint_lengths, particle_parameters

OPENMM_DATA = Path(app.__file__).parent / "data"
WATER_MODELS = ("tip3p", "spce", "tip4pew", "opc", "opc3", "tip3pfb", "tip4pfb")
# Molecules per nm³ at 298 K and 1 atm. The other models were fitted to the real liquid's density.
_REAL_DENSITY = 33.33
_TIP3P_DENSITY = 32.93
# Relative, at 298 K. The other models' are within an eighth of the second.
_TIP3P_PERMITTIVITY, _USUAL_PERMITTIVITY = 97.0, 72.0


@dataclass(frozen=True, eq=False)
class Water:
    """One rigid molecule: the oxygen, two hydrogens, then any virtual sites."""

    name: str
    system: openmm.System
    topology: app.Topology

    @property
    def shape(self) -> Floats:
        """Positions about the oxygen, with the virtual sites not yet placed."""
        lengths = constraint_lengths(self.system)
        half_span = lengths[1, 2] / 2
        height = np.sqrt(lengths[0, 1] ** 2 - half_span**2)
        shape = np.zeros((self.system.getNumParticles(), 3))
        shape[1:3] = [[half_span, height, 0], [-half_span, height, 0]]
        return shape


def permittivity(name: str | None) -> float:
    return _TIP3P_PERMITTIVITY if name == "tip3p" else _USUAL_PERMITTIVITY


def number_density(name: str) -> float:
    return _TIP3P_DENSITY if name == "tip3p" else _REAL_DENSITY


@cache
def water_model(name: str) -> Water:
    found = water_of(app.ForceField(str(OPENMM_DATA / f"{name}.xml")))
    assert found is not None
    return Water(name, *found)


def water_of(forcefield: app.ForceField) -> tuple[openmm.System, app.Topology] | None:
    """One molecule of a force field's water, if it has any."""
    for sites in ((), ("M",), ("M1", "M2")):
        topology = app.Topology()
        residue = topology.addResidue("HOH", topology.addChain())
        oxygen = topology.addAtom("O", app.element.oxygen, residue)
        for name in ("H1", "H2"):
            topology.addBond(oxygen, topology.addAtom(name, app.element.hydrogen, residue))
        for name in sites:
            topology.addAtom(name, None, residue)
        if not forcefield.getUnmatchedResidues(topology):
            return forcefield.createSystem(topology, rigidWater=True, removeCMMotion=False), topology
    return None


def identify_water(system: openmm.System, table: LennardJonesTable, atoms: Ints) -> str | None:
    """The known model with this rigid molecule's charges, Lennard-Jones parameters and geometry."""
    found = _fingerprint(system, table, atoms)
    for name in WATER_MODELS:
        model = water_model(name).system
        known = _fingerprint(model, read_lennard_jones(model), np.arange(model.getNumParticles()))
        if known.shape == found.shape and np.allclose(known, found, rtol=2e-3, atol=1e-6):
            return name
    return None


def _fingerprint(system: openmm.System, table: LennardJonesTable, atoms: Ints) -> Floats:
    charges = particle_parameters(nonbonded_force(system))[atoms, 0]
    sigma, epsilon = (values.diagonal()[table.types[atoms]] for values in (table.sigma, table.epsilon))
    members = set(atoms.tolist())
    lengths = [length for pair, length in constraint_lengths(system).items() if pair[0] in members]
    return np.concatenate([np.sort(part) for part in (charges, epsilon, sigma[epsilon > 0], lengths)])


def ion_file(water: str) -> str:
    """OpenMM's file with the ions that were fitted to this water model."""
    return f"amber14/{water if water in WATER_MODELS else 'tip3p'}.xml"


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
