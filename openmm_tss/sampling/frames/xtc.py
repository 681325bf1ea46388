"""Stored frames as an XTC file, with its PDB file and a table of the state of each frame."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import openmm
from scipy.spatial import KDTree

from openmm_tss.arrays import Floats, Ints, Snapshot
from openmm_tss.errors import InputError
from openmm_tss.molecules.system.box import lattice_shifts
from openmm_tss.regions import point_text
from openmm_tss.runs.settings import FrameSettings
from openmm_tss.runs.stored_system import stored_system_xml
from openmm_tss.sampling.frames.recording import GRID
from openmm_tss.sampling.frames.structure import Structure
from openmm_tss.store.encoding import decode_snapshot
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.text import write_table

_MOST_LISTED = 12
FRAME_TABLE, TOPOLOGY = "frames.csv", "topology.pdb"
FRAME_HEADINGS = ("frame", "time (ps)", "replica", "state", "description")


@dataclass(frozen=True)
class State:
    number: int
    description: str
    name: str | None = None
    branch: list[int] = field(default_factory=list)
    """In a hybrid System, the atoms that only this end state has."""
    absent: list[int] = field(default_factory=list)
    """Those of the other end states."""
    since: float = 0.0
    """In ps. A window's frames until then were made under a spring that was later changed."""


def rung_states(stored: StoredCalculation) -> list[State]:
    return [
        State(number, ", ".join(f"{key} {value:.4g}" for key, value in rung.items()))
        for number, rung in enumerate(stored.record.facts["rungs"])
    ]


def window_state(number: int, center: Floats | float, since: float = 0.0) -> State:
    return State(number, f"centre {point_text(np.atleast_1d(center), 5, brackets=False)}", since=since)


def find_state(states: list[State], wanted: str, place: str) -> State:
    """A name goes before a number, and `#3` is always a number."""
    named = [state for state in states if state.name is not None]
    for spelling in (str, lambda text: "".join(text.split()).casefold()):
        if len(found := [state for state in named if spelling(state.name) == spelling(wanted)]) == 1:
            return found[0]
    with suppress(ValueError):
        if 0 <= (number := int(wanted.removeprefix("#"))) < len(states):
            return states[number]
    names = ", ".join(repr(state.name) for state in named[:_MOST_LISTED]) + ", …" * (
        len(named) > _MOST_LISTED
    )
    raise InputError(
        f"--state: {place} has no state {wanted!r}. Give a number from 0 to {len(states) - 1}"
        + (f", or a name: {names}." if named else ".")
    )


def export_frames(
    states_of: Callable[[Any, StoredCalculation], list[State]],
    protocol: Any,
    stored: StoredCalculation,
    directory: Path,
    wanted: str | None,
) -> Path:
    """Those of one state, or else all. One chunk of them is in memory at a time."""
    from mdtraj.formats import XTCTrajectoryFile

    place = f"{stored.directory}: {stored.record.name!r}"
    if not stored.record.frames:
        raise InputError(f"{place} has no frames: {_why_none(protocol.frames)}")
    states = states_of(protocol, stored)
    state = None if wanted is None else find_state(states, wanted, repr(stored.record.name))
    if next(_chunks(stored, states, state), None) is None:
        where = f" of state {state.number} ({state.description})" if state else ""
        raise InputError(f"{place} has no frames{where} yet. Run for longer.")

    structure = Structure(stored)
    recorded = structure.chosen(protocol.frames.atoms)
    atoms = recorded if state is None else _atoms_of(state, recorded, structure, stored)
    system = openmm.XmlSerializer.deserialize(stored_system_xml(stored))
    molecules, periodic = _molecules(system, atoms), system.usesPeriodicBoundaryConditions()
    columns, rows = np.searchsorted(recorded, atoms), list[tuple[object, ...]]()
    directory.mkdir(exist_ok=True)
    with XTCTrajectoryFile(str(path := directory / "trajectory.xtc"), "w") as file:
        for chunk in _chunks(stored, states, state):
            labels = zip(*(chunk[key].tolist() for key in ("time", "replica", "state")), strict=True)
            for (time, replica, number), grid, cell in zip(
                labels, chunk["positions"], chunk["box"], strict=True
            ):
                box = cell.reshape(3, 3) if periodic else None
                positions = _centered(GRID * grid.reshape(-1, 3)[columns], molecules, box)
                if not rows:
                    (directory / TOPOLOGY).write_text(structure.text(atoms, positions, box), "utf-8")
                file.write(positions.astype(np.float32), time, len(rows), box)
                rows.append((len(rows), time, replica, number, states[number].description))
    write_table(directory / FRAME_TABLE, FRAME_HEADINGS, rows)
    return path


def _why_none(settings: FrameSettings) -> str:
    if settings.atoms == "none":
        return "its protocol has 'frames.atoms: none'."
    return (
        "it is shorter than frames.interval, or was made before frames were stored. "
        "Extend it with 'openmm-tss resume --time', and the new part will have them."
    )


def _chunks(stored: StoredCalculation, states: list[State], state: State | None) -> Iterator[Snapshot]:
    since = np.array([each.since for each in states])
    for chunk in stored.frame_chunks():
        kept = chunk["time"] > since[chunk["state"]]
        if state is not None:
            kept &= chunk["state"] == state.number
        if kept.any():
            yield {name: column[kept] for name, column in chunk.items()}


def _atoms_of(state: State, recorded: Ints, structure: Structure, stored: StoredCalculation) -> Ints:
    atoms = np.setdiff1d(recorded, state.absent)
    core = np.setdiff1d(structure.chosen("solute"), [*state.absent, *state.branch])
    if not state.branch or not len(core):
        return atoms
    start = decode_snapshot(stored.file("start.npz"))["positions"]
    # Nothing is as close to the branch's first atom as the one that it is bonded to.
    stump = core[KDTree(start[core]).query(start[state.branch[0]])[1]]
    return structure.graft(atoms, np.intersect1d(state.branch, atoms).tolist(), int(stump))


def _molecules(system: openmm.System, atoms: Ints) -> Ints:
    """Each atom's molecule, numbered from 0. The engines keep these whole."""
    platform = openmm.Platform.getPlatformByName("Reference")
    labels = np.empty(system.getNumParticles(), np.int64)
    for label, members in enumerate(
        openmm.Context(system, openmm.VerletIntegrator(1), platform).getMolecules()
    ):
        labels[list(members)] = label
    return np.unique(labels[atoms], return_inverse=True)[1]


def _centered(positions: Floats, molecules: Ints, box: Floats | None) -> Floats:
    """With the largest molecule in the middle of the box, and each other one's image that is inside it."""
    if box is None:
        return positions
    sizes = np.bincount(molecules)
    centers = np.column_stack([np.bincount(molecules, axis) for axis in positions.T]) / sizes[:, None]
    middle = centers[sizes.argmax()]
    shifts = lattice_shifts(centers - middle, box)
    return positions - shifts[molecules] - middle + box.sum(axis=0) / 2
