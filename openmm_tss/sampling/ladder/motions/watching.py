"""From a calculation's facts to what its replicas do about slow motions: how they start, move and watch."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from openmm_tss.alchemy.moves.side_chains import Bond, SideChain
from openmm_tss.alchemy.moves.sweeps import INTERVAL, MovePlan
from openmm_tss.alchemy.moves.waters import RADIUS
from openmm_tss.alchemy.replica import Watcher
from openmm_tss.alchemy.restraints.forms import nearest
from openmm_tss.arrays import Floats, Ints, Snapshot
from openmm_tss.kernels.rough_energies import offsets_within
from openmm_tss.md.platforms import GPU_PLATFORMS
from openmm_tss.molecules.system.box import superposed
from openmm_tss.molecules.torsions.rings import pucker
from openmm_tss.molecules.torsions.rotors import Rotor, dihedral_angles
from openmm_tss.sampling.ladder.actor import ReplicaPlan

TORSIONS, ANGLES, POSE, WATERS = "torsions", "angles", "pose", "buried_waters"
"""Each names a fact, and the column of the samples that follows it."""
# A water is buried with up to the second number of others within the first, in nm, and not at all with the
# third. One on a flat surface has 15.
_SHELL, _BURIED, _EXPOSED = 0.6, 5, 10
# A GPU waits for each sweep, and takes its steps far sooner.
_RARER_ON_A_GPU = 3


def with_motions(plan: ReplicaPlan, facts: Mapping[str, Any], given: Floats) -> ReplicaPlan:
    """`given` has the pose that is referred to."""
    watchers: list[Watcher] = []
    for key in (key for key in (TORSIONS, ANGLES) if key in facts):
        watchers.append(partial(_watch_angles, key, [np.array(each["atoms"]) for each in facts[key]]))
    if pose := facts.get(POSE):
        groups = [np.array(each) for each in pose["groups"]]
        watchers.append(
            partial(_watch_pose, np.array(pose["lining"]), groups, given, facts["solvent"] == "water")
        )
    waters = np.empty((0, 3), np.int64)
    if site := facts.get(WATERS):
        waters = np.vstack(
            [first + np.arange(count * site["sites"]).reshape(count, -1) for first, count in site["runs"]]
        )
        watchers.append(partial(_watch_waters, np.unique(site["centres"]), waters[:, 0].copy()))
    chains = [
        SideChain([Bond(*bond) for bond in each["bonds"]], each["close"])
        for each in facts.get("side_chains", ())
    ]
    if not (chains or (site and site["are_moved"])):
        return replace(plan, slow_watchers=watchers)
    moved, centres = (
        (waters, np.array(site["centres"])) if site and site["are_moved"] else (waters[:0], waters[:0, 0])
    )
    interval = INTERVAL * (_RARER_ON_A_GPU if plan.backend.platform in GPU_PLATFORMS else 1)
    return replace(plan, slow_watchers=watchers, moves=MovePlan(moved, centres, chains, interval))


def in_conformers(facts: Mapping[str, Any], snapshots: Sequence[Snapshot]) -> list[Snapshot]:
    """The first replica's stays as it is."""
    conformers: list[Any] = [[], *facts.get("conformers", ())]
    started = []
    for index, snapshot in enumerate(snapshots):
        positions = snapshot["positions"]
        for dihedral, moving, angle in conformers[index % len(conformers)]:
            positions = Rotor(np.array([dihedral]), np.array(moving), 1).turned(positions, angle)
        started.append(snapshot | {"positions": positions})
    return started


def _watch_angles(column: str, atoms: list[Ints], positions: Floats, box: Floats) -> Snapshot:
    """In degrees. Four atoms are a dihedral, and six a ring."""
    angles = dihedral_angles(positions, np.array([each[:4] for each in atoms]))
    for index in (index for index, each in enumerate(atoms) if len(each) > 4):
        angles[index] = pucker(positions, atoms[index])
    return {column: np.degrees(angles).astype(np.float32 if column == TORSIONS else np.float16)}


def _watch_pose(
    lining: Ints, groups: list[Ints], given: Floats, is_periodic: bool, positions: Floats, box: Floats
) -> Snapshot:
    """How far the centre of each group has moved in the site, along x, y and z."""
    now, then = (np.array([each[group].mean(axis=0) for group in groups]) for each in (positions, given))
    offset = now.mean(axis=0) - positions[lining].mean(axis=0)
    now += nearest(offset, box) - offset if is_periodic else 0.0
    return {POSE: (superposed(now, positions[lining], given[lining]) - then).ravel().astype(np.float16)}


def _watch_waters(atoms: Ints, oxygens: Ints, positions: Floats, box: Floats) -> Snapshot:
    """The buried ones beside each atom, and then beside any."""
    centre = positions[atoms].mean(axis=0)
    own = positions[atoms] - centre
    reach = np.linalg.norm(own, axis=1).max() + RADIUS + _SHELL
    near = offsets_within(reach, centre, oxygens, positions, box)[1]
    is_beside = cdist(own, near) < RADIUS
    is_beside = np.vstack([is_beside, counted := is_beside.any(axis=0)])[:, counted]
    others = (cdist(near[counted], near) < _SHELL).sum(axis=1) - 1
    return {
        WATERS: (is_beside @ np.clip((_EXPOSED - others) / (_EXPOSED - _BURIED), 0, 1)).astype(np.float16)
    }
