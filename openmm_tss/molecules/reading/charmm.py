"""CHARMM input: a PSF with its coordinates, its parameter files and its box."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from openmm_tss.arrays import Floats, Ints
from openmm_tss.errors import InputError, Problems
from openmm_tss.molecules.reading.charmm_coordinates import box_beside, check_fit, oriented
from openmm_tss.molecules.reading.charmm_forces import build_system
from openmm_tss.molecules.reading.charmm_parameters import Parameters
from openmm_tss.molecules.reading.charmm_psf import Psf, natural_masses, read_psf, topology_of
from openmm_tss.molecules.reading.charmm_solvent import provide_solvent
from openmm_tss.molecules.reading.charmm_toppar import read_parameters
from openmm_tss.molecules.reading.parsing import Coordinates
from openmm_tss.molecules.record import Record, naming
from openmm_tss.molecules.selection import LEAST_WATERS, holds_water_box
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.molecules.system.box import lattice_shifts, volume
from openmm_tss.molecules.system.connectivity import molecules_from
from openmm_tss.molecules.system.elements import list_some
from openmm_tss.molecules.system.forces import place_virtual_sites
from openmm_tss.molecules.system.model import Model

# Fewer molecules than this are no liquid, so a box beside them is another step's.
_LEAST_MOLECULES = 20
# A water in the liquid has 30 others within this many nm, and one in a crystal structure a handful.
_SHELL, _BULK_NEIGHBOURS, _LEAST_BULK_SHARE = 0.6, 20, 0.05
# In nm.
_SAME_POSITION, _MISPLACED = 2e-4, 0.03


def read_charmm(
    source: MoleculeSource,
    text: str,
    read_coordinates: Callable[[], Coordinates],
    copies: Callable[[Path], Iterable[Coordinates]],
    record: Record,
) -> Model:
    """`copies` gives the files that may hold the same coordinates in another format, with their box."""
    path = source.path
    psf = read_psf(path, text, record)
    topology = topology_of(psf)
    molecules = molecules_from(topology, [*psf.terms["bond"], *(pair.atoms[:2] for pair in psf.lone_pairs)])
    with Problems() as problems:
        with problems.noting():
            parameters = read_parameters(path, source.forcefields, record)
            with naming(path):
                psf = _with_named_types(psf, parameters)
                system, mixing, coulomb_14 = build_system(psf, parameters)
        with problems.noting():
            coordinates = read_coordinates()
            coordinates.check_against(topology, path)
            firsts = np.unique(molecules.labels, return_index=True)[1]
            if len(molecules) >= _LEAST_MOLECULES:
                coordinates = _with_box(path, coordinates, firsts, copies, record)
                check_fit(coordinates, firsts, record)
            if _is_bulk(coordinates.positions[firsts[molecules.is_water]]):
                _require_box(path, coordinates, holds_water_box(topology, molecules, coordinates.box))
    is_charmm = coulomb_14 == 1 and not mixing.geometric
    model = Model(system, topology, coordinates.positions, coordinates.box, mixing, force_switched=is_charmm)
    if not is_charmm:
        record.notes.append(
            f"As the parameter files say, 1-4 electrostatics are scaled by {coulomb_14:.4g} and "
            f"Lennard-Jones mixes by the {mixing.rule} rule."
        )
    with naming(path):
        provide_solvent(model, psf, molecules, parameters, is_charmm, record)
        _check_lone_pairs(model, psf, record)
    if parameters.doubts:
        record.warnings.append(f"The parameter files disagree: {list_some(list(parameters.doubts))}.")
    return model


def _with_named_types(psf: Psf, parameters: Parameters) -> Psf:
    """CHARMM's older format numbers the types. The masses show whether the numbers are these files'."""
    if not any(atom.type.isdecimal() for atom in psf.atoms):
        return psf
    known, names = parameters.numbered_types(), {}
    wrong: dict[str, str] = {}
    for atom, mass in zip(psf.atoms, natural_masses(psf), strict=True):
        if atom.type.isdecimal() and not parameters.has("Lennard-Jones", atom.type):
            options = known.get(int(atom.type[:18]), {})
            fitting = [
                name for name in options if min(abs(options[name] - m) for m in (mass, atom.mass)) < 0.1
            ]
            if len(fitting) == 1:
                names[atom.type] = fitting[0]
            else:
                why = f"could be {' or '.join(fitting)}" if fitting else f"has no MASS card of {mass:g}"
                wrong.setdefault(atom.type, f"{atom.type} ({atom}) {why}")
    if wrong:
        raise InputError(
            f"its atom types are numbers, and {list_some(list(wrong.values()))}. Name the topology "
            "files that it was built from and its parameter files, each with --forcefield, or supply the PSF "
            "in the XPLOR format, which names the types."
        )
    return replace(psf, atoms=[atom._replace(type=names.get(atom.type, atom.type)) for atom in psf.atoms])


def _with_box(
    path: Path,
    coordinates: Coordinates,
    probes: Ints,
    copies: Callable[[Path], Iterable[Coordinates]],
    record: Record,
) -> Coordinates:
    if coordinates.box is not None:
        return coordinates
    positions = coordinates.positions
    if found := box_beside(path, coordinates.path, record):
        return oriented(*found, positions, probes, record)
    for copy in copies(coordinates.path):
        same = (
            copy.positions.shape == positions.shape and abs(copy.positions - positions).max() < _SAME_POSITION
        )
        if same and copy.box is not None:
            record.remember(copy.path)
            record.notes.append(f"The box is from {copy.path.name}, which has the same coordinates.")
            return replace(copy, positions=positions)
    return coordinates


def _is_bulk(waters: Floats) -> bool:
    if len(waters) < LEAST_WATERS:
        return False
    neighbours = KDTree(waters).query_ball_point(
        waters[:: 1 + len(waters) // 2000], _SHELL, return_length=True
    )
    return bool(np.mean(neighbours > _BULK_NEIGHBOURS) > _LEAST_BULK_SHARE)


def _require_box(path: Path, coordinates: Coordinates, is_full: bool) -> None:
    """Without it the water would pass for crystal waters."""
    if coordinates.box is None:
        raise InputError(
            f"{path}: it is solvated, but neither {coordinates.path.name} nor a file beside it gives the "
            "box. Put the edges in Å and the angles in a file sysinfo.dat beside it, as "
            '{"dimensions": [50.0, 50.0, 50.0, 90, 90, 90]}, '
            "or name a PDB file with a CRYST1 record after the PSF."
        )
    if not is_full:
        raise InputError(
            f"{coordinates.path}: its box of {volume(coordinates.box):.1f} nm³ does not fit the amount of "
            f"water in {path.name}. Correct the box."
        )


def _check_lone_pairs(model: Model, psf: Psf, record: Record) -> None:
    """Their coordinates are not needed, but show whether the PSF was understood as it was meant."""
    if not psf.lone_pairs:
        return
    offsets = place_virtual_sites(model.system, model.positions) - model.positions
    if model.box is not None:
        offsets -= lattice_shifts(offsets, model.box)
    distances = np.linalg.norm(offsets, axis=1)
    if distances.max() > _MISPLACED:
        record.warnings.append(
            f"The PSF puts the lone pair {psf.atoms[int(distances.argmax())]} {distances.max():.2f} nm from "
            "where the coordinates have it. The PSF's place is used."
        )
