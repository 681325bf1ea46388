"""Splitting SDF and MOL2 files into records. Nothing here needs RDKit."""

import re
from dataclasses import dataclass
from pathlib import Path

from openmm_tss.errors import InputError
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.source import is_smiles, smiles_of, suffix_of

_MOL2_START = "@<TRIPOS>MOLECULE"


@dataclass(frozen=True)
class Entry:
    """One molecule's text. `place` names it in messages, and `title` may be empty."""

    path: Path
    title: str
    text: str
    place: str


def record_titles(path: Path) -> list[str]:
    """One title for each record, damaged or not. A missing title is empty."""
    return [entry.title for entry in read_entries(path, Record())]


def read_entries(path: Path, record: Record) -> list[Entry]:
    if is_smiles(path):
        return [Entry(path, smiles_of(path), smiles_of(path), str(path)[:200])]
    lines = record.read(path).split("\n")
    is_mol2 = suffix_of(path) == ".mol2"
    entries = []
    for number, (start, block) in enumerate(_mol2_blocks(lines) if is_mol2 else _sdf_blocks(lines), start=1):
        title = " ".join("".join(block[1:2] if is_mol2 else block[:1]).split())
        place = f"{path}, record {number}{f' ({title[:60]})' if title else ''}, line {start + 1}"
        entries.append(Entry(path, title, "\n".join(block) + "\n", place))
    if not entries:
        raise InputError(f"{path}: the file holds no molecule.")
    return entries


def chosen_entry(path: Path, number: int | None, record: Record) -> Entry:
    entries = read_entries(path, record)
    if number is None and len(entries) > 1:
        raise InputError(f"{path}: the file holds {len(entries)} molecules. Choose one with 'record'.")
    if number is not None and not 1 <= number <= len(entries):
        raise InputError(f"{path}: there is no record {number}; the last is {len(entries)}.")
    return entries[(number or 1) - 1]


def distinct_names(entries: list[Entry], record: Record) -> list[str]:
    """The titles, with the record's number standing in for a missing one or added to a repeated one."""
    names: dict[str, None] = {}
    for number, entry in enumerate(entries, start=1):
        name = entry.title or f"record {number}"
        while name in names:
            name += f" ({number})"
        if name != entry.title:
            cause = "is used by an earlier record" if entry.title else "is empty"
            record.warnings.append(f"{entry.place}: the title {cause}, so it is called {name!r}.")
        names[name] = None
    return list(names)


def _mol2_blocks(lines: list[str]) -> list[tuple[int, list[str]]]:
    starts = [index for index, line in enumerate(lines) if line.strip() == _MOL2_START]
    return [(start, lines[start:end]) for start, end in zip(starts, [*starts[1:], len(lines)], strict=False)]


def _sdf_blocks(lines: list[str]) -> list[tuple[int, list[str]]]:
    ends = [index for index, line in enumerate(lines) if line.strip() == "$$$$"]
    blocks = []
    for start, end in zip([0, *(end + 1 for end in ends)], [*ends, len(lines)], strict=True):
        if not any(line.strip() for line in lines[start:end]):
            continue
        # The header is three lines, any of which may be blank, so only the counts line shows where it is.
        counts = next((i for i in range(start, end) if re.search(r"\d +V[23]000\s*$", lines[i])), start + 3)
        while counts - start > 3 and not lines[start].strip():
            start += 1
        blocks.append((start, [""] * (3 - (counts - start)) + lines[start:end]))
    return blocks
