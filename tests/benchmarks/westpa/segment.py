#!/usr/bin/env python
"""One segment for WESTPA, in a process of its own. The System is ready made and no frames are kept."""

import math
import os
import sys
from pathlib import Path

import openmm

STEPS = 500


def new_context():
    system = openmm.XmlSerializer.deserialize(Path("system.xml").read_text())
    integrator = openmm.LangevinMiddleIntegrator(600, 1.0, 0.002)
    integrator.setIntegrationForceGroups({0})
    return openmm.Context(system, integrator, openmm.Platform.getPlatformByName("Reference"))


def phi(context):
    return math.degrees(context.getState(energy=True, groups={1}).getPotentialEnergy()._value)


def load(path):
    return openmm.XmlSerializer.deserialize(Path(path).read_text())


def save(context, path):
    Path(path).write_text(openmm.XmlSerializer.serialize(context.getState(positions=True, velocities=True)))


def prepare():
    from openmm import app

    pdb = app.PDBFile("alanine.pdb")
    system = app.ForceField("amber14-all.xml").createSystem(pdb.topology, constraints=app.HBonds)
    angle = openmm.CustomTorsionForce("theta")
    angle.addTorsion(4, 6, 8, 14)
    angle.setForceGroup(1)
    system.addForce(angle)
    Path("system.xml").write_text(openmm.XmlSerializer.serialize(system))
    context = new_context()
    context.setPositions(pdb.positions)
    context.getIntegrator().step(5000)
    save(context, "start.xml")


def rate():
    import h5py

    with h5py.File("west.h5") as data:
        rounds = data["summary"][1:-1]
    print(rounds["n_particles"].sum() / rounds["walltime"].sum())


def serve():
    os.chdir(os.environ["WEST_SIM_ROOT"])
    context, parent = new_context(), Path(os.environ.get("WEST_PARENT_DATA_REF", "start.xml"))
    context.setState(load(parent / "end.xml" if parent.is_dir() else parent))
    values = [phi(context)]
    if directory := os.environ.get("WEST_CURRENT_SEG_DATA_REF"):
        context.getIntegrator().step(STEPS)
        values.append(phi(context))
        Path(directory).mkdir(parents=True, exist_ok=True)
        save(context, Path(directory) / "end.xml")
    Path(os.environ["WEST_PCOORD_RETURN"]).write_text("".join(f"{value}\n" for value in values))


if __name__ == "__main__":
    {"prepare": prepare, "rate": rate, "": serve}["".join(sys.argv[1:])]()
