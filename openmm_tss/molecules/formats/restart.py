"""Amber coordinate and restart files, as text or NetCDF."""

from pathlib import Path

from openmm.app.internal.amber_file_parser import AmberAsciiRestart, AmberNetcdfRestart

from openmm_tss.errors import InputError
from openmm_tss.molecules.formats.coordinates import Coordinates, usable_box
from openmm_tss.molecules.formats.parsing import numbered, parsing, temporary_copy
from openmm_tss.molecules.limits import MAX_FILE_BYTES, check_atom_count
from openmm_tss.molecules.plain import nanometres
from openmm_tss.molecules.record import Record

_FIELD_WIDTH = 12


def read_restart(path: Path, record: Record) -> Coordinates:
    if _is_netcdf(path):
        record.remember(path)
        with parsing(path, "an Amber NetCDF restart"):
            restart = AmberNetcdfRestart(str(path))
            return Coordinates(path, nanometres(restart.coordinates), usable_box(restart.boxVectors))
    text = record.read(path).rstrip()
    _check_layout(path, text)
    with parsing(path, "Amber coordinates", numbered(path, text)), temporary_copy(text + "\n") as copy:
        restart = AmberAsciiRestart(copy)
        return Coordinates(path, nanometres(restart.coordinates), usable_box(restart.boxVectors))


def _is_netcdf(path: Path) -> bool:
    try:
        if not path.is_file() or path.stat().st_size > MAX_FILE_BYTES:
            return False
        with path.open("rb") as stream:
            return stream.read(4) in (b"CDF\x01", b"CDF\x02")
    except OSError:
        return False  # Reading it as text names the cause.


def _check_layout(path: Path, text: str) -> None:
    """Fixed columns parse without complaint when they are shifted or cut short."""
    lines = list(numbered(path, text))
    if len(lines) < 2 or not lines[1].fields or not lines[1].fields[0].isdecimal():
        raise InputError(f"{path}, line 2: Amber coordinates have a title line and then the number of atoms.")
    count = int(lines[1].fields[0][:18])
    check_atom_count(count, path)
    for line in lines[2:]:
        if len(line.text.rstrip()) not in (3 * _FIELD_WIDTH, 6 * _FIELD_WIDTH):
            raise line.error("expected 3 or 6 numbers of 12 columns each; the line is cut short or shifted.")
    block = (count + 1) // 2
    if len(lines) - 2 not in (block, block + 1, 2 * block, 2 * block + 1):
        raise InputError(
            f"{path}: {len(lines) - 2} lines of numbers do not fit {count} atoms; the file may be cut short."
        )
