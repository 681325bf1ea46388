"""GROMACS topologies have the energies, forces and constraints that GROMACS gives them.

Compares with grompp and mdrun -rerun in double precision, with no cutoff in reach: on seeded random
topologies, on a peptide of all twenty amino acids under force fields that come with GROMACS, and on any
topologies that are named.
"""

import argparse
import copy
import re
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import openmm
from gromacs_cases import RandomTopology, peptide

from openmm_tss.errors import InputError
from openmm_tss.molecules.reading.formats import read_topology
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.molecules.system.elements import is_hydrogen
from openmm_tss.molecules.system.forces import nonbonded_force, place_virtual_sites
from openmm_tss.molecules.system.plain import constraint_lengths, masses_of, plain

PROGRAM = shutil.which("gmx_d")
# Of a term's energy, or of 1 kJ/mol if that is more; and of the largest force.
TOLERANCE = 1e-6
FIELDS = {"charmm27": "tip3p", "oplsaa": "tip5p", "amber99sb-ildn": "tip4p", "gromos54a7": "spc"}
SETTINGS = """nsteps = 0
continuation = yes
nstfout = 1
verlet-buffer-tolerance = -1
rlist = 14
rcoulomb = 14
rvdw = 14
coulomb-modifier = none
vdw-modifier = none
"""
# GROMACS's terms by the part of a System that holds them. A Urey-Bradley term is a bond and an angle.
TERMS = {
    "harmonic bonds and angles": ("Bond", "Harmonic Pot.", "Angle", "U-B"),
    "GROMOSBondForce": ("G96Bond",),
    "MorseBondForce": ("Morse",),
    "GROMOSAngleForce": ("G96Angle",),
    "RestrictedAngleForce": ("Restr. Angles", "Restricted Angles"),
    "PeriodicTorsionForce": ("Proper Dih.", "Per. Imp. Dih."),
    "RBTorsionForce": ("Ryckaert-Bell.", "Fourier Dih."),
    "HarmonicTorsionForce": ("Improper Dih.",),
    "CMAPTorsionForce": ("CMAP Dih.",),
    "Lennard-Jones 1-4": ("LJ-14",),
    "Coulomb 1-4": ("Coulomb-14",),
    "Lennard-Jones": ("LJ (SR)",),
    "Coulomb": ("Coulomb (SR)",),
    "total": ("Potential",),
}


def gmx(folder, *words, answers=""):
    done = subprocess.run(
        [PROGRAM, "-quiet", "-nobackup", *words], cwd=folder, input=answers, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"gmx {words[0]} failed:\n{done.stderr[-3000:]}")
    return done.stdout


def from_gromacs(top, folder):
    lines = top.with_suffix(".gro").read_text().rstrip().splitlines()
    (folder / "wide.gro").write_text("\n".join([*lines[:-1], "30 30 30", ""]))
    (folder / "x.mdp").write_text(SETTINGS)
    gmx(folder, "grompp", "-f", "x.mdp", "-c", "wide.gro", "-p", str(top.resolve()), "-maxwarn", "999")
    gmx(folder, "mdrun", "-rerun", "wide.gro", "-rerunvsite", "-nt", "1", "-pin", "off")
    gmx(folder, "energy", "-dp", answers=" ".join(map(str, range(1, 30))) + "\n\n")
    table = (folder / "energy.xvg").read_text()
    energies = dict(
        zip(
            re.findall(r's\d+ legend "(.*)"', table),
            np.array(table.splitlines()[-1].split(), float)[1:],
            strict=True,
        )
    )
    gmx(folder, "traj", "-of", "-fp", answers="0\n")
    forces = np.loadtxt(folder / "force.xvg", comments=("#", "@"))[1:].reshape(-1, 3)
    return {name: sum(energies.get(each, 0.0) for each in own) for name, own in TERMS.items()}, forces


def constraints_in_gromacs(folder):
    """Each as the gap between its atoms' numbers, and its length."""
    try:
        dump = gmx(folder, "dump", "-s", "topol.tpr")
    except RuntimeError as error:
        if "VSITE2FD" in str(error):  # gmx dump of 2022 cannot print this kind of site.
            return None
        raise
    lengths = dict(re.findall(r"functype\[(\d+)\]=(?:CONSTR|CONSTRNC), dA= *([^,]+)", dump))
    held = {
        (abs(int(i) - int(j)), round(float(lengths[kind]), 6))
        for kind, i, j in re.findall(r"type=(\d+) \((?:CONSTR|CONSTRNC)\) +(\d+) +(\d+)", dump)
    }
    for bond, across in re.findall(r"SETTLE, doh= *([^,]+), dhh= *(\S+)", dump):
        held |= {(1, round(float(bond), 6)), (2, round(float(bond), 6)), (1, round(float(across), 6))}
    return held


def evaluate(system, positions, groups=-1):
    context = openmm.Context(system, openmm.VerletIntegrator(1), openmm.Platform.getPlatform("Reference"))
    context.setPositions(positions)
    state = context.getState(energy=True, forces=True, groups=groups)
    return plain(state.getPotentialEnergy()), plain(state.getForces(asNumpy=True))


def nonbonded_part(system, positions, coulomb, pairs):
    """The NonbondedForce's charges or Lennard-Jones, in its exceptions or outside them."""
    system = copy.deepcopy(system)
    force = nonbonded_force(system)
    force.setForceGroup(1)
    for i in range(force.getNumParticles()):
        charge, sigma, epsilon = map(plain, force.getParticleParameters(i))
        force.setParticleParameters(
            i, charge * (coulomb and not pairs), sigma, epsilon * (not coulomb and not pairs)
        )
    for index in range(force.getNumExceptions()):
        i, j, product, sigma, epsilon = map(plain, force.getExceptionParameters(index))
        force.setExceptionParameters(
            index, i, j, product * (coulomb and pairs), sigma, epsilon * (not coulomb and pairs)
        )
    return evaluate(system, positions, {1})[0]


def energies_of(system, positions):
    energies = dict.fromkeys(TERMS, 0.0)
    for force in system.getForces():
        name = force.getName()
        if name != "NonbondedForce":
            force.setForceGroup(1)
            name = {"LennardJonesTable": "Lennard-Jones"}.get(name, name)
            energies[name if name in TERMS else "harmonic bonds and angles"] += evaluate(
                system, positions, {1}
            )[0]
            force.setForceGroup(0)
    for coulomb, name in enumerate(("Lennard-Jones", "Coulomb")):
        energies[name] += nonbonded_part(system, positions, coulomb, pairs=False)
        energies[f"{name} 1-4"] += nonbonded_part(system, positions, coulomb, pairs=True)
    return energies | {"total": evaluate(system, positions)[0]}


def deviations(top, folder):
    """From GROMACS, in the measure of TOLERANCE, for the terms that are present."""
    expected, expected_forces = from_gromacs(top, folder)
    record = Record()
    model = read_topology(MoleculeSource(top), record)
    positions = place_virtual_sites(model.system, model.positions)
    energies = energies_of(model.system, positions)
    if any("not excluded" in warning for warning in record.warnings):
        # Such a pair's ordinary interaction is in its exception here.
        for each in (energies, expected):
            for name in ("Lennard-Jones", "Coulomb"):
                each[name] += each.pop(f"{name} 1-4")
    found = {
        name: abs(energies[name] - value) / max(abs(value), 1)
        for name, value in expected.items()
        if value or energies[name]
    }
    real = masses_of(model.system) > 0
    errors = evaluate(model.system, positions)[1] - expected_forces
    found["forces"] = np.abs(errors[real]).max() / np.abs(expected_forces[real]).max()
    if (expected_held := constraints_in_gromacs(folder)) is None:
        return found
    hydrogen = [is_hydrogen(atom) for atom in model.topology.atoms()]
    held = {pair: (pair[1] - pair[0], round(r, 6)) for pair, r in constraint_lengths(model.system).items()}
    # GROMOS bonds to hydrogen are constrained on reading.
    heavy = {value for (i, j), value in held.items() if not hydrogen[i] and not hydrogen[j]}
    return found | {"constraints": float(not heavy <= expected_held <= set(held.values()))}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=90)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--fields", nargs="*", default=list(FIELDS))
    parser.add_argument("--topologies", nargs="*", type=Path, default=[], help="each with its .gro beside it")
    options = parser.parse_args()
    if PROGRAM is None:
        sys.exit("gmx_d is not on the PATH.")
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    cases = {f"seed {seed}": RandomTopology(seed).write for seed in seeds}
    for field in options.fields:
        cases[field] = lambda folder, field=field: peptide(
            PROGRAM, folder, field, FIELDS.get(field, "spc"), "ACDEFGHIKLMNPQRSTVWY"
        )
    cases |= {str(path): lambda _, path=path: path for path in options.topologies}
    worst, failed = defaultdict(list), 0
    for case, write in cases.items():
        with tempfile.TemporaryDirectory() as name:
            try:
                found = deviations(write(Path(name)), Path(name))
            except InputError as error:
                failed += 1
                print(f"{case}: refused: {error}")
                continue
        for term, value in found.items():
            worst[term].append(value)
        if missed := {term: f"{value:.1e}" for term, value in found.items() if not value <= TOLERANCE}:
            failed += 1
            print(f"{case}: {missed}")
    for term, values in worst.items():
        print(f"{term:28} in {len(values):4} topologies, off by at most {max(values):.1e}")
    print(f"{len(cases) - failed} of {len(cases)} topologies agree.")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
