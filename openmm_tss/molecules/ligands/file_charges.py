"""The partial charges that an SDF or MOL2 file brings. Nothing here needs RDKit."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from openmm_tss.errors import InputError
from openmm_tss.molecules.reading.sdf import Entry, charge_lists
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.source import is_smiles

# In e. Files that round their charges miss the formal charge by less, and no atom has more.
_ROUNDING, _LARGEST = 0.02, 4.0
_UNUSED = "its partial charges were not used, since --charges is am1bcc."
_OTHER_MODEL = re.compile("gasteiger|mmff|mulliken|qeq|eem|huckel", re.IGNORECASE)


@dataclass(frozen=True)
class FileCharges:
    """`source` says where in the record they stand. With a `fault`, there are no `values`."""

    path: Path
    source: str
    values: tuple[float, ...] = ()
    fault: str = ""


def read_charges(entry: Entry, atoms: int, added: int, formal: int) -> FileCharges | None:
    """Of a record whose `atoms` needed `added` more hydrogens. A fault matters only if they are asked for."""
    lists = {} if is_smiles(entry.path) else charge_lists(entry, atoms)
    if not lists:
        return None
    source = " and ".join(lists)
    try:
        if added:
            raise InputError(f"do not cover the {added} hydrogens that had to be added")
        first, *others = {_checked(words, atoms, formal) for words in lists.values()}
        if others:
            raise InputError("differ")
    except InputError as error:
        return FileCharges(entry.path, source, fault=f"the partial charges in its {source} {error}")
    return FileCharges(entry.path, source, first)


def values_of(charges: FileCharges | None, record: Record) -> tuple[float, ...]:
    """Exactly as the file has them."""
    if charges is None:
        raise InputError(
            "it has no partial charges. --charges file takes them from an SDF tag such as "
            "atom.dprop.PartialCharge, or from a MOL2 file. Supply them, or use --charges am1bcc."
        )
    if charges.fault:
        raise InputError(f"{charges.fault}. Correct the file, or use --charges am1bcc.")
    if _OTHER_MODEL.search(charges.source):
        _warn(
            record,
            f"{charges.path}: by their label, the charges in its {charges.source} are not of the kind that "
            "GAFF2 and OpenFF's force fields were fitted with, such as AM1-BCC.",
        )
    return charges.values


def warn_of_unused(found: list[FileCharges | None], record: Record) -> None:
    """One warning for each file, given what each of the molecules has."""
    advice = "To use them, give --charges file."
    if not all(charges and not charges.fault for charges in found):
        advice = "--charges file would use them, if every molecule had a complete set with the right sum."
    for path in dict.fromkeys(charges.path for charges in found if charges):
        _warn(record, f"{path}: {_UNUSED} {advice}")


def drop_repeated_warnings(lists: Iterable[list[str]]) -> None:
    """Of molecules that were prepared one by one, only a file's first keeps the warning of unused charges."""
    said = set()
    for warnings in lists:
        for warning in [each for each in warnings if _UNUSED in each]:
            if (path := warning.partition(_UNUSED)[0]) in said:
                warnings.remove(warning)
            said.add(path)


def _warn(record: Record, warning: str) -> None:
    if warning not in record.warnings:
        record.warnings.append(warning)


def _checked(words: list[str], atoms: int, formal: int) -> tuple[float, ...]:
    if len(words) != atoms:
        raise InputError(f"are {len(words)} values for {atoms} atoms")
    values = []
    for atom, word in enumerate(words):
        try:
            values.append(float(word))
        except ValueError:
            values.append(math.nan)
        if not abs(values[-1]) < _LARGEST:
            raise InputError(f"have {word[:30]!r} for atom {atom} (counting from 0), which is no charge in e")
    if round(abs(sum(values) - formal), 9) > _ROUNDING:
        raise InputError(f"sum to {sum(values):+.3f} e, but its formal charge is {formal:+d}")
    return tuple(values)
