"""End states for hybrids, and plain Systems to check them against."""

import functools

import numpy as np
import openmm
import pytest
from openmm import app

from openmm_tss.alchemy.hybrid.building import build_hybrid
from openmm_tss.alchemy.hybrid.forces import context_parameters, star_path
from openmm_tss.alchemy.hybrid.terms import add_terms
from openmm_tss.md.engine import starting_snapshot
from openmm_tss.md.kernel_engine import KernelEngine
from openmm_tss.molecules.mutations.mutants import Mutants
from openmm_tss.molecules.options import Environment, SystemOptions
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.molecules.system.model import EndState, Model
from support.molecular import ALANINE, ROOM, Oracle, relative_error

SMALL = SystemOptions(cutoff=0.6, image_gap=0.9, box_shape="cube")


def amber_state(path, core):
    topology = app.AmberPrmtopFile(str(path))
    positions = app.AmberInpcrdFile(str(path.with_suffix(".inpcrd"))).getPositions(asNumpy=True)._value
    model = Model(topology.createSystem(constraints=app.HBonds), topology.topology, np.array(positions), None)
    return EndState(path.stem, model, np.array(core))


@functools.cache
def residues(targets, *forcefields):
    """Capped alanine, then its mutants."""
    source = MoleculeSource(ALANINE, forcefields=forcefields)
    return Mutants(source, "2", targets.split(), SMALL, Environment("water"), Record()).in_structure()


def hybrid_of(states, solvent, options=SMALL):
    return build_hybrid(states, options, Environment(solvent), 0.5, Record())


def rungs_of(hybrid, length=6):
    path = star_path([bool(edge.extra_charge) for edge in hybrid.edges], length)
    return [context_parameters(rung, len(hybrid.edges)) for rung in path]


def tip_of(hybrid, index):
    return rungs_of(hybrid)[6 * index + 5]


def shaken(hybrid, index=0, spread=0.003):
    """Positions with room for that branch, so that no clash drowns the other terms."""
    positions = hybrid.model.positions.copy()
    if hybrid.model.box is not None:
        engine = KernelEngine(hybrid.model.system, ROOM)
        engine.restore(starting_snapshot(positions, hybrid.model.box), [1])
        engine.set_parameters(tip_of(hybrid, index))
        engine.minimize()
        positions = engine.save()["positions"]
    moved = np.concatenate([edge.numbering for edge in hybrid.edges])
    positions[moved] += np.random.default_rng(1).normal(0, spread, (len(moved), 3))
    return positions


def dummies_alone(hybrid, edges):
    """A System with only the bonded terms that these branches keep while they are off."""
    system = openmm.System()
    for _ in hybrid.model.positions:
        system.addParticle(1.0)
    for edge in edges:
        add_terms(system, openmm.NonbondedForce(), edge.dummy_terms)
    return system


def assert_tip_is_plain(hybrid, index, system, atoms, tolerance):
    positions = shaken(hybrid, index)
    energy, forces = Oracle(hybrid.model.system)(positions, **tip_of(hybrid, index))
    others = [edge for place, edge in enumerate(hybrid.edges) if place != index]
    dummy_energy, dummy_forces = Oracle(dummies_alone(hybrid, others))(positions)
    expected_energy, expected_forces = Oracle(system)(positions[atoms])
    assert expected_energy < 1e4
    assert energy - dummy_energy == pytest.approx(expected_energy, abs=tolerance)
    assert relative_error((forces - dummy_forces)[atoms], expected_forces) < 1e-6
    assert not np.delete((forces - dummy_forces).round(6), atoms, axis=0).any()
