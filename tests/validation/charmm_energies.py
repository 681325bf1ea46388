"""CHARMM input against other programs' readers, term by term on the Reference platform.

    python tests/validation/charmm_energies.py --octa-acid DIR [--psf FILE COORDINATES PARAMETERS...]

DIR holds complex.psf, .crd, .prm, .prmtop and .rst7 of the SAMPL6 SAMPLing challenge's OA-G6.
"""

import argparse
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import openmm
import parmed

from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.parameters.conditions import configure_forces
from openmm_tss.molecules.reading.formats import read_topology
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.molecules.system.box import set_box
from openmm_tss.molecules.system.forces import nonbonded_force
from openmm_tss.molecules.system.plain import plain

# In kJ/mol. The two formats round charges and radii differently.
TOLERANCE = 0.05


def by_term(system, positions):
    """Electrostatics are what is lost when the charges are set to zero."""

    def energies():
        for group, force in enumerate(system.getForces()):
            force.setForceGroup(group)
        context = openmm.Context(system, openmm.VerletIntegrator(1), openmm.Platform.getPlatform("Reference"))
        context.setPositions(positions)
        found = Counter()
        for group, force in enumerate(system.getForces()):
            name = type(force).__name__.removeprefix("Custom").removeprefix("Periodic").removesuffix("Force")
            found[name] += plain(context.getState(energy=True, groups={group}).getPotentialEnergy())
        return found

    found, nonbonded = energies(), nonbonded_force(system)
    for index in range(nonbonded.getNumParticles()):
        nonbonded.setParticleParameters(index, 0, *nonbonded.getParticleParameters(index)[1:])
    for index in range(nonbonded.getNumExceptions()):
        first, second, _, *rest = nonbonded.getExceptionParameters(index)
        nonbonded.setExceptionParameters(index, first, second, 0, *rest)
    found["Lennard-Jones"] = energies()["Nonbonded"]
    found["Electrostatics"] = found.pop("Nonbonded") - found["Lennard-Jones"]
    return found


def compare(title, ours, theirs):
    print(title)
    for name in {**ours, **theirs}:
        print(f"  {name:16} {ours[name]:16.5f} {theirs[name]:16.5f} {ours[name] - theirs[name]:10.5f}")
    return all(abs(ours[name] - theirs[name]) < TOLERANCE for name in {*ours, *theirs})


def octa_acid(folder):
    found = []
    for name in ("complex.psf", "complex.prmtop"):
        coordinates = folder / ("complex.crd" if name.endswith("psf") else "complex.rst7")
        model = read_topology(MoleculeSource(folder / name, coordinates), Record())
        configure_forces(model, SystemOptions(cutoff=1.0), Record())
        set_box(model.system, model.topology, model.box)
        found.append(by_term(model.system, model.positions))
    return compare("Octa-acid: CHARMM's files, Amber's, and the difference", *found)


def against_parmed(psf, coordinates, *files):
    model = read_topology(MoleculeSource(Path(psf), Path(coordinates), files), Record())
    parameters = parmed.charmm.CharmmParameterSet(*files)
    theirs = parmed.charmm.CharmmPsfFile(psf).createSystem(parameters, rigidWater=False, removeCMMotion=False)
    positions = model.positions + np.random.default_rng(1).normal(0, 0.005, model.positions.shape)
    found = [by_term(system, positions) for system in (model.system, theirs)]
    return compare(f"{Path(psf).name}: here, in ParmEd, and the difference", *found)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--octa-acid", type=Path)
    parser.add_argument("--psf", nargs="+")
    given = parser.parse_args()
    passed = [octa_acid(given.octa_acid)] if given.octa_acid else []
    passed += [against_parmed(*given.psf)] if given.psf else []
    sys.exit(not (passed and all(passed)))
