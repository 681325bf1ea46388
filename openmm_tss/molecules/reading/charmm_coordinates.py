"""CHARMM's coordinate cards (CRD), and the box, which CHARMM-GUI and NAMD keep in files of their own."""

import json
import math
import re
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from openmm_tss.arrays import Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.molecules.reading.charmm_parameters import statements
from openmm_tss.molecules.reading.parsing import Coordinates, Line, numbered, usable_box
from openmm_tss.molecules.record import Record, check_atom_count
from openmm_tss.molecules.system.box import with_images

# Where the atom's name starts, where x starts, and the width of a coordinate: standard, then EXT.
_COLUMNS = ((16, 20, 10), (32, 40, 20))
_UNDEFINED = 9999.0
_ATOM_LINE = re.compile(r"\s*\d+\s*\d*\s+\S*[A-Za-z]")
_SETTING = re.compile(r"(?:set\s+)?(\w+)\s*[=\s]\s*(\S+)", re.IGNORECASE)
_CHARMM_GUI = ("sysinfo.dat", "step*_pbcsetup.str", "step*_assembly.str")
# In nm. No two molecules of a liquid have their first atoms so close, or hardly any.
_OVERLAP = 0.2
_MOST_OVERLAPPING = 0.02


def is_crd(text: str) -> bool:
    """Amber's files have the same suffix, but only numbers after their title."""
    lines = [line for line in text[:20_000].split("\n") if line.strip() and not line.lstrip().startswith("*")]
    return len(lines) > 1 and lines[0].split()[0].isdecimal() and bool(_ATOM_LINE.match(lines[1]))


def read_crd(path: Path, text: str) -> Coordinates:
    lines = [line for line in numbered(path, text) if line.text.strip()[:1] not in ("", "*")]
    if not lines:
        raise InputError(f"{path}: it holds no atoms.")
    header, *lines = lines
    count = header.whole(header.fields[0])
    check_atom_count(len(lines), path)
    if count and count != len(lines):
        raise header.error(f"{count} atoms are announced, and {len(lines)} follow.")
    names, positions = zip(*map(_atom, lines), strict=True)
    return Coordinates(path, np.array(positions) / 10, None, list(names))


def _atom(line: Line) -> tuple[str, list[float]]:
    """By columns where they are kept, since large numbers fill them."""
    text, fields = line.text, line.fields
    for name_at, start, width in _COLUMNS:
        words = [text[start + axis * width :][:width] for axis in range(3)]
        if all(len(word) == width and word[-1 - width // 2] == "." and word[-1] != " " for word in words):
            name = text[name_at:start].strip()
            break
    else:
        # The segment follows, which shows that z is whole.
        if len(fields) < 8:
            raise line.error("expected two numbers, two names, x, y, z and a segment; is the line cut short?")
        name, words = fields[3], fields[4:7]
    position = [line.real(word) for word in words]
    if _UNDEFINED in position:
        raise line.error(f"{name} is at 9999, CHARMM's mark for an atom that has not been built.")
    return name, position


def box_beside(psf: Path, coordinates: Path, record: Record) -> tuple[Path, list[Floats]] | None:
    """The file that gives the box, and the box's vectors in each orientation that it may stand for."""
    if (path := coordinates.with_suffix(".xsc")).is_file():
        return path, [_read_xsc(path, record.read(path))]
    folders = [coordinates.absolute().parent, psf.absolute().parent]
    # CHARMM-GUI has a folder for each program, below the one in which it built the system.
    folders += [folders[1].parent] if psf.name.startswith("step") else []
    for folder in dict.fromkeys(folders):
        paths = [path for pattern in _CHARMM_GUI for path in sorted(folder.glob(pattern))]
        paths = [path for path in paths if path.stem == coordinates.stem] or paths
        cells = {path: cell for path in paths if (cell := _read_cell(path, record.read(path)))}
        for first, cell in cells.items():
            if other := next((path for path in cells if not np.allclose(cells[path], cell, atol=0.01)), None):
                raise InputError(f"{first} and {other} give different boxes. Move the wrong one away.")
            return first, _orientations(first, cell)
    return None


def oriented(path: Path, boxes: list[Floats], positions: Floats, probes: Ints, record: Record) -> Coordinates:
    """Turned as OpenMM needs it, from the orientation in which the fewest `probes` overlap their images."""
    lower = np.linalg.cholesky(boxes[0] @ boxes[0].T)
    if (box := usable_box(lower)) is None:
        raise InputError(f"{path}: the box is under 7 Å wide. Its edges must be in Å.")
    turns = [np.linalg.solve(each, lower) for each in boxes]
    counts = [_overlaps(positions[probes] @ turn, box) for turn in turns]
    if not np.allclose(turn := turns[int(np.argmin(counts))], np.eye(3)):
        positions = positions @ turn
        record.notes.append("The system was turned to put its box's first edge along x and the second in xy.")
    record.notes.append(f"The box is from {path.name}.")
    return Coordinates(path, positions, box)


def check_fit(coordinates: Coordinates, probes: Ints, record: Record) -> None:
    if coordinates.box is None:
        return
    if (count := _overlaps(coordinates.positions[probes], coordinates.box)) > _MOST_OVERLAPPING * len(probes):
        record.warnings.append(
            f"In the box of {coordinates.path.name}, {count} molecules overlap others. Check that the box "
            "belongs to these coordinates."
        )


def _overlaps(points: Floats, box: Floats) -> int:
    every, _ = with_images(points, box, _OVERLAP)
    return int((KDTree(every).query(every[: len(points)], k=2)[0][:, 1] < _OVERLAP).sum())


def _read_cell(path: Path, text: str) -> list[float] | None:
    """Three edges in Å and three angles in degrees."""
    if text.lstrip().startswith("{"):
        try:
            cell = [float(value) for value in json.loads(text)["dimensions"]]
        except (ValueError, KeyError, TypeError, RecursionError):
            cell = []
        if len(cell) not in (3, 6):
            raise InputError(f'{path}: expected {{"dimensions": [a, b, c, alpha, beta, gamma]}}, as numbers.')
        return [*cell, 90.0, 90.0, 90.0][:6]
    found = ((line, _SETTING.fullmatch(line.text)) for line in statements(path, text))
    settings = {match[1].upper(): (line, match[2]) for line, match in found if match}
    for edges in (("A", "B", "C"), ("BOXLX", "BOXLY", "BOXLZ")):
        if settings.keys() >= set(edges):
            given = (settings.get(key) for key in (*edges, "ALPHA", "BETA", "GAMMA"))
            return [each[0].real(each[1]) if each else 90.0 for each in given]
    return None


def _orientations(path: Path, cell: list[float]) -> list[Floats]:
    """Other programs put the first edge along x, but CHARMM makes the matrix of edges symmetric."""
    if all(0 < value < 1e6 for value in cell):
        edges = np.array(cell[:3]) / 10
        alpha, beta, gamma = (round(math.cos(math.radians(angle)), 15) for angle in cell[3:])
        metric = np.outer(edges, edges) * [[1, gamma, beta], [gamma, 1, alpha], [beta, alpha, 1]]
        values, vectors = np.linalg.eigh(metric)
        if values.min() > 1e-6:
            return [np.linalg.cholesky(metric), vectors * np.sqrt(values) @ vectors.T]
    raise InputError(f"{path}: no box has the edges {cell[:3]} and the angles {cell[3:]}.")


def _read_xsc(path: Path, text: str) -> Floats:
    for line in numbered(path, text):
        if line.text.strip()[:1] not in ("", "#"):
            box = np.array([line.real(word) for word in line.at_least(10)[1:10]]).reshape(3, 3) / 10
            if not np.linalg.det(box) > 1e-6:
                raise line.error("the three cell vectors do not make a right-handed box.")
            return box
    raise InputError(f"{path}: it holds no cell vectors.")
