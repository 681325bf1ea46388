"""Energies and forces of an SDF file's ligands, with its charges, against Interchange's own Systems.

It needs the OpenFF toolkit, and a file such as Tyk2's ligands in OpenFE's benchmark with AM1-BCC charges.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import openmm
from openff.toolkit import ForceField, Molecule

from openmm_tss.molecules.ligands.chemistry import read_ligand
from openmm_tss.molecules.ligands.parameters import ligand_models
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.reading.sdf import read_entries
from openmm_tss.molecules.record import Record

ENERGY_LIMIT, FORCE_LIMIT = 1e-7, 1e-6  # kJ/mol and kJ/mol/nm.
SHAKE = 0.01  # nm.


def evaluate(system, poses):
    context = openmm.Context(system, openmm.VerletIntegrator(1), openmm.Platform.getPlatform("Reference"))
    states = []
    for positions in poses:
        context.setPositions(positions)
        states.append(context.getState(energy=True, forces=True))
    return (
        np.array([state.getPotentialEnergy()._value for state in states]),
        np.array([state.getForces(asNumpy=True)._value for state in states]),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ligands", type=Path, required=True)
    parser.add_argument("--ours", default="openff-2.2.0")
    parser.add_argument("--theirs", default="openff_unconstrained-2.2.0.offxml")
    arguments = parser.parse_args()
    record, rng = Record(), np.random.default_rng(0)
    ligands = [read_ligand(entry, record) for entry in read_entries(arguments.ligands, record)]
    models = ligand_models(ligands, SystemOptions(ligand_forcefield=arguments.ours, charges="file"), record)
    forcefield, gaps = ForceField(arguments.theirs), []
    molecules = Molecule.from_file(str(arguments.ligands), allow_undefined_stereo=True)
    for model, molecule in zip(models, molecules if len(models) > 1 else [molecules], strict=True):
        interchange = forcefield.create_interchange(molecule.to_topology(), charge_from_molecules=[molecule])
        poses = [model.positions, *rng.normal(model.positions, SHAKE, (4, *model.positions.shape))]
        pairs = zip(
            evaluate(model.system, poses), evaluate(interchange.to_openmm_system(), poses), strict=True
        )
        gaps.append([np.abs(ours - theirs).max() for ours, theirs in pairs])
    energy, force = np.max(gaps, axis=0)
    print(f"{len(models)} ligands differ by at most {energy:.1e} kJ/mol and {force:.1e} kJ/mol/nm.")
    return int(not (energy < ENERGY_LIMIT and force < FORCE_LIMIT))


if __name__ == "__main__":
    sys.exit(main())
