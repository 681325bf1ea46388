"""Walkers' continuous paths as XTC or DCD files."""

import io
from pathlib import Path

import numpy as np
from openmm import app

from openmm_tss.errors import InputError
from openmm_tss.sampling.walkers.paths import Frame
from openmm_tss.sampling.walkers.population import open_paths
from openmm_tss.sampling.walkers.settings import WalkerProtocol
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.text import write_table

TRAJECTORY_FORMATS = ("xtc", "dcd")


def export_transitions(
    suffix: str, protocol: WalkerProtocol, stored: list[StoredCalculation], directory: Path
) -> Path:
    (calculation,) = stored
    ends = [each.end for each in open_paths(protocol, calculation).transitions]
    if not ends:
        raise InputError(f"{calculation.directory}: no transition has been seen, so there is none to write.")
    files = [directory / f"transition-{end.segment}.{suffix}" for end in ends]
    _write(protocol, calculation, dict(zip(files, ends, strict=True)), directory / "topology.pdb")
    interval = calculation.record.facts["segment_steps"] * protocol.dynamics.timestep.value
    rows = (
        (file.name, index, round(index * interval, 9), frame.segment)
        for file, end in zip(files, ends, strict=True)
        for index, frame in enumerate(end.path())
    )
    write_table(directory / "frames.csv", ("file", "frame", "time (ps)", "segment"), rows)
    return files[0]


def trace_walker(
    protocol: WalkerProtocol, stored: StoredCalculation, walker: int | None, path: Path
) -> list[Frame]:
    """Write one walker's path, by default the first transition drawn, and a PDB file of the same stem."""
    paths = open_paths(protocol, stored)
    transitions = {each.end.segment: each.end for each in paths.transitions}
    live = {segment: end for segment, end in paths.tips.items() if segment >= 0}
    end = next(iter(transitions.values()), None) if walker is None else (live | transitions).get(walker)
    if end is None:
        problem = (
            "no transition has been seen"
            if walker is None
            else f"the frames of walker {walker} were not kept"
        )
        kept = f"Transitions: {_listed(transitions)}. Live walkers: {_listed(live)}."
        raise InputError(f"{stored.directory}: {problem}. {kept}")
    if path.suffix.lower().lstrip(".") not in TRAJECTORY_FORMATS:
        raise InputError(f"{path}: the name must end in .xtc or .dcd.")
    for taken in filter(Path.exists, (path, path.with_suffix(".pdb"))):
        raise InputError(f"{taken}: it exists already, and is not overwritten. Choose another name with -o.")
    try:
        _write(protocol, stored, {path: end}, path.with_suffix(".pdb"))
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}.") from None
    return end.path()


def _write(
    protocol: WalkerProtocol, stored: StoredCalculation, ends: dict[Path, Frame], topology_path: Path
) -> None:
    import mdtraj

    facts = stored.record.facts
    whole = app.PDBFile(io.StringIO(stored.file("structure.pdb").decode()), extraParticleIdentifier="EP")
    topology = mdtraj.Topology.from_openmm(whole.topology).subset(facts["solute"])
    for index, (path, end) in enumerate(ends.items()):
        frames = np.array([frame.coordinates for frame in end.path()])
        times = facts["segment_steps"] * protocol.dynamics.timestep.value * np.arange(len(frames))
        trajectory = mdtraj.Trajectory(frames[:, :-3], topology, times)
        if facts["periodic"]:
            trajectory.unitcell_vectors = frames[:, -3:]
        if not index:
            trajectory[0].save_pdb(str(topology_path))
        (trajectory.save_xtc if path.suffix.lower() == ".xtc" else trajectory.save_dcd)(str(path))


def _listed(walkers: dict[int, Frame]) -> str:
    return ", ".join(map(str, list(walkers)[:10])) + ", …" * (len(walkers) > 10) or "none"
