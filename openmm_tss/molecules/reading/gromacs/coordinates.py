"""Coordinates in the .gro format."""

from pathlib import Path

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.molecules.reading.parsing import Coordinates, Line, numbered, usable_box
from openmm_tss.molecules.record import Record, check_atom_count


def read_gro(path: Path, record: Record) -> Coordinates:
    """The first frame. OpenMM's reader is not used, as it rejects some precisions that ParmEd writes."""
    lines = list(numbered(path, record.read(path).rstrip()))
    if len(lines) < 2 or not lines[1].text.strip().isdecimal():
        raise InputError(f"{path}, line 2: a .gro file has a title line and then the number of atoms.")
    count = int(lines[1].text.strip()[:18])
    check_atom_count(count, path)
    if len(lines) < count + 3:
        raise InputError(
            f"{path}: {count} atoms and a box need {count + 3} lines, and there are {len(lines)}; "
            "the file may be cut short."
        )
    atoms = lines[2 : count + 2]
    # The format has no fixed precision: the spacing of the decimal points gives the field width.
    first_point = atoms[0].text.find(".", 20)
    width = atoms[0].text.find(".", first_point + 1) - first_point
    positions = np.array([_position(line, width) for line in atoms])
    box = _box(lines[count + 2])
    if len(lines) > count + 3:
        record.notes.append(f"Only the first frame of {path.name} is used.")
    return Coordinates(path, positions, box, [line.text[10:15].strip() for line in atoms])


def _position(line: Line, width: int) -> list[float]:
    fields = [line.text[20 + axis * width : 20 + (axis + 1) * width] for axis in range(3)]
    if any(len(field) != width or field.endswith(" ") for field in fields):
        raise line.error("expected three coordinates in fixed columns from column 21.")
    return [line.real(field) for field in fields]


def _box(line: Line) -> Floats | None:
    if len(line.fields) not in (3, 9):
        raise line.error("expected the box, as 3 or 9 numbers. Check the number of atoms on line 2.")
    ax, by, cz, ay, az, bx, bz, cx, cy = [line.real(field) for field in line.fields + ["0"] * 6][:9]
    if ay or az or bz:
        raise line.error("the box's first vector must lie along x and its second in the xy plane.")
    return usable_box(np.array([[ax, 0, 0], [bx, by, 0], [cx, cy, cz]]))
