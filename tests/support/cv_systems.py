"""Small systems with collective variables."""

import functools

import numpy as np
import openmm

from openmm_tss.md.cv_engine import CvTracking
from openmm_tss.md.engine import Dynamics, starting_snapshot
from openmm_tss.md.platforms import Backend, choose_backend
from openmm_tss.molecules.options import Environment, SystemOptions
from openmm_tss.molecules.preparation import finish_assembly, read_assembly
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.variables.definition import Variable
from support.molecular import ALANINE, platform_or_skip

PHI = Variable("phi", "dihedral", "deg", 360.0, [[4], [6], [8], [14]], [[1.0]] * 4)
BATH = Dynamics(300.0, 0.002)
GPU_PLATFORMS = ["OpenCL", "CUDA", "HIP"]


@functools.cache
def alanine(solvent):
    options, environment = SystemOptions(cutoff=0.6, image_gap=0.9), Environment(solvent)
    return finish_assembly(read_assembly(MoleculeSource(ALANINE), options, environment), options, environment)


def backend(name):
    if name == "kernels":
        return Backend("CPU", kernels=True)
    platform_or_skip(name)
    return choose_backend(name, kernels=False)


def engine_for(name, prepared, variables, dynamics=BATH, **tracking):
    engine = backend(name).cv_engine(prepared.system, dynamics, CvTracking(variables, **tracking))
    engine.restore(
        starting_snapshot(prepared.positions, 2 * np.eye(3) if prepared.box is None else prepared.box), [1]
    )
    return engine


def write_particles(directory, positions, *forces, box=None, mass=10.0):
    """A System of argon-like particles with these forces, and the protocol's `structure` for it."""
    system = openmm.System()
    for _ in positions:
        system.addParticle(mass)
    for force in forces:
        system.addForce(force)
    lines = []
    if box:
        system.setDefaultPeriodicBoxVectors(*(box * np.eye(3)).tolist())
        lines.append(
            f"CRYST1{10 * box:9.3f}{10 * box:9.3f}{10 * box:9.3f}  90.00  90.00  90.00 P 1           1"
        )
    for number, (x, y, z) in enumerate(10 * np.array(positions), 1):
        lines.append(
            f"HETATM{number:5} AR    AR A{number:4}    {x:8.3f}{y:8.3f}{z:8.3f}  1.00  0.00          AR"
        )
    (directory / "toy.pdb").write_text("\n".join([*lines, "END", ""]), "utf-8")
    (directory / "toy.xml").write_text(openmm.XmlSerializer.serialize(system), "utf-8")
    return directory / "toy.xml"


def external(expression):
    force = openmm.CustomExternalForce(expression)
    force.addParticle(0)
    return force
