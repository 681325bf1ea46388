"""A GROMACS topology sorted into its sections. OpenMM skips those it does not know; here they are refused."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from openmm_tss.errors import InputError
from openmm_tss.molecules.formats.parsing import Line
from openmm_tss.molecules.limits import check_atom_count

BONDED_TYPES = ("bondtypes", "angletypes", "dihedraltypes", "cmaptypes")
_GLOBAL = (
    *BONDED_TYPES,
    "defaults",
    "atomtypes",
    "pairtypes",
    "nonbond_params",
    "constrainttypes",
    "implicit_genborn_params",
    "system",
    "molecules",
)
# The supported sections of a molecule type, each with the number of atoms that start its lines.
_ATOM_COLUMNS = {
    "atoms": 1,
    "bonds": 2,
    "pairs": 2,
    "angles": 3,
    "dihedrals": 4,
    "cmap": 5,
    "constraints": 2,
    "settles": 1,
    "exclusions": 0,
    "virtual_sites2": 3,
    "virtual_sites3": 4,
    "dummies2": 3,
    "dummies3": 4,
}


@dataclass(eq=False)
class MoleculeType:
    header: Line
    sections: dict[str, list[Line]] = field(default_factory=lambda: defaultdict(list))

    @property
    def size(self) -> int:
        return len(self.sections["atoms"])


@dataclass
class Sections:
    shared: dict[str, list[Line]]
    molecule_types: dict[str, MoleculeType]
    molecules: list[tuple[MoleculeType, int]]

    @property
    def used_types(self) -> list[MoleculeType]:
        return list(dict.fromkeys(kind for kind, _ in self.molecules))


def sort_sections(path: Path, lines: list[Line]) -> Sections:
    shared: dict[str, list[Line]] = defaultdict(list)
    kinds: dict[str, MoleculeType] = {}
    section, current = None, None
    for line in lines:
        if line.text.startswith("["):
            if not line.text.endswith("]"):
                raise line.error("a section's name must end with ].")
            section = line.text[1:-1].strip().lower().replace("-", "_")
            if section == "intermolecular_interactions":
                raise line.error("[ intermolecular_interactions ] would keep the solute coupled.")
        elif section is None or not line.fields:
            continue  # Force fields open with a banner, which grompp ignores too.
        elif section == "moleculetype":
            name = line.at_least(2)[0]
            if name in kinds:
                raise line.error(f"the molecule type {name} is defined twice.")
            current = kinds[name] = MoleculeType(line)
        elif section in _GLOBAL:
            shared[section].append(line)
        elif current is None:
            raise line.error(f"the section [ {section} ] is not known, or belongs after a [ moleculetype ].")
        else:
            current.sections[section].append(line)
    for required in ("defaults", "atomtypes", "molecules"):
        if not shared[required]:
            raise InputError(f"{path}: the section [ {required} ] is missing; is the topology complete?")
    counts = [(_named(kinds, line), line.whole(line.fields[1])) for line in shared["molecules"]]
    sections = Sections(shared, kinds, [(kind, count) for kind, count in counts if count])
    for kind in sections.used_types:
        _check_molecule_type(kind)
    check_atom_count(sum(kind.size * count for kind, count in counts), path)
    return sections


def _named(kinds: dict[str, MoleculeType], line: Line) -> MoleculeType:
    name = line.at_least(2)[0]
    matches = [name] if name in kinds else [key for key in kinds if key.lower() == name.lower()]
    if len(matches) != 1:
        raise line.error(f"there is no [ moleculetype ] named {name}.")
    return kinds[matches[0]]


def _check_molecule_type(kind: MoleculeType) -> None:
    if not kind.size:
        raise kind.header.error("this molecule type has no [ atoms ].")
    for expected, line in enumerate(kind.sections["atoms"], start=1):
        if line.whole(line.at_least(5)[0]) != expected:
            raise line.error(f"expected atom number {expected}: atoms are numbered consecutively from 1.")
        for word in line.fields[6:8]:
            line.real(word)
    for section, lines in kind.sections.items():
        for line in lines:
            if section not in _ATOM_COLUMNS:
                raise line.error(f"the section [ {section} ] is not supported.")
            columns = _ATOM_COLUMNS[section]
            for word in line.at_least(columns + 1)[: columns or None]:
                if not 1 <= line.whole(word) <= kind.size:
                    raise line.error(f"there is no atom {word} in a molecule of {kind.size} atoms.")
            if section != "atoms":
                for word in line.fields[columns:]:
                    line.real(word)
