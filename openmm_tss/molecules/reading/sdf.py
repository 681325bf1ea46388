"""Splitting SDF and MOL2 files into records, and finding their tags and charges. Nothing here needs RDKit."""

import re
from dataclasses import dataclass
from pathlib import Path

from openmm_tss.errors import InputError
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.source import is_smiles, smiles_of, suffix_of

_MOL2_START = "@<TRIPOS>MOLECULE"
_OPENFF_TAG, _PUBCHEM_TAG = "atom.dprop.PartialCharge", "PUBCHEM_MMFF94_PARTIAL_CHARGES"
# A tag's letters and digits. Descriptors such as MaxPartialCharge and TotalCharge must not match.
_CHARGE_TAG = re.compile(
    r"atomd?prop.*charges?|(atom|atomic)?partial(atomic)?charges?|(atom|atomic)?charges"
    r"|(am1bcc|resp|pubchemmmff94)(partial)?charges"
)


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


def tags_of(entry: Entry) -> dict[str, str]:
    """The text of each SDF tag. That of a repeated tag has the lines of all, each once."""
    tags: dict[str, dict[str, None]] = {}
    for name, value in _data_items(entry.text):
        lines = (" ".join(line.split()) for line in value.split("\n"))
        tags.setdefault(name, {}).update(dict.fromkeys(filter(None, lines)))
    return {name: "\n".join(lines) for name, lines in tags.items()}


def charge_lists(entry: Entry, atoms: int) -> dict[str, list[str]]:
    """The words of each list of partial charges in a record of so many atoms, by where it stands.

    Whole numbers are formal charges or placeholders, and do not count.
    """
    lists = _mol2_charges(entry.text) if suffix_of(entry.path) == ".mol2" else _sdf_charges(entry.text, atoms)
    return {
        source: words
        for source, words in lists.items()
        if not all(re.fullmatch(r"[-+]?\d+(\.0*)?(e[-+]?0+)?", word, re.IGNORECASE) for word in words)
    }


def _mol2_charges(text: str) -> dict[str, list[str]]:
    sections: dict[str, list[list[str]]] = {}
    for section in re.split(r"(?m)^\s*@<TRIPOS>", text)[1:]:
        name, *lines = section.split("\n")
        sections[name.strip()] = [line.split() for line in lines if not line.lstrip().startswith("#")]
    kind = "".join(word for row in sections.get("MOLECULE", [])[3:4] for word in row[:1])
    words = [row[8] for row in sections.get("ATOM", []) if len(row) > 8]
    return {f"charge column{f' ({kind[:30]})' if kind else ''}": words}


def _data_items(text: str) -> list[tuple[str, str]]:
    data = re.split(r"(?m)^M  END", text, maxsplit=1)[1:]
    pieces = re.split(r"(?m)^[ \t]*>[^<\n]*<([^>\n]*)>.*$", "".join(data))
    return [(name.strip(), value) for name, value in zip(pieces[1::2], pieces[2::2], strict=True)]


def _sdf_charges(text: str, atoms: int) -> dict[str, list[str]]:
    tags = {
        name: re.findall(r"[^\s,;\[\]]+", value.replace("[n/a]", ""))
        for name, value in _data_items(text)
        if _CHARGE_TAG.fullmatch(re.sub(r"[^a-z0-9]", "", name.lower()))
    }
    if _OPENFF_TAG in tags:
        tags = {_OPENFF_TAG: tags[_OPENFF_TAG]}
    elif _PUBCHEM_TAG in tags:
        tags[_PUBCHEM_TAG] = _in_full(tags[_PUBCHEM_TAG], atoms)
    return {f"tag {name[:60]}": words for name, words in tags.items()}


def _in_full(words: list[str], atoms: int) -> list[str]:
    """PubChem gives a count, then the number and charge of each atom that has one."""
    listed = dict(zip(words[1::2], words[2::2], strict=False))
    numbers = [str(number) for number in range(1, atoms + 1)]
    if words[:1] != [str(len(listed))] or not listed.keys() <= set(numbers):
        return words
    return [listed.get(number, "0") for number in numbers]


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
