"""How large an input may be."""

from pathlib import Path

from openmm_tss.errors import InputError

MAX_FILE_BYTES = 256_000_000
MAX_ATOMS = 500_000
MAX_SOLUTE_ATOMS = 500


def check_atom_count(count: int, path: Path) -> None:
    if count < 1:
        raise InputError(f"{path}: it holds no atoms.")
    if count > MAX_ATOMS:
        raise InputError(f"{path}: it holds {count:,} atoms; the limit is {MAX_ATOMS:,}.")
