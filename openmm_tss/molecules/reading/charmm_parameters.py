"""The cards of CHARMM's topology, parameter and stream files, and which of them a term gets.

A force field comes as dozens of files, of which a system uses little. So a card is only filed under its atom
types when it is read, and its numbers are checked when a term asks for it.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from openmm_tss.errors import InputError
from openmm_tss.molecules.reading.parsing import Line, numbered

Types = tuple[str, ...]
WILDCARD = "X"
# By the four letters that CHARMM reads of a heading. Sections that are not used have no name.
_HEADINGS = {
    "BOND": "bond",
    "ANGL": "angle",
    "THET": "angle",
    "DIHE": "dihedral",
    "PHI": "dihedral",
    "IMPR": "improper",
    "IMPH": "improper",
    "CMAP": "CMAP",
    "NONB": "Lennard-Jones",
    "NBON": "Lennard-Jones",
    "NBFI": "NBFIX",
    "ATOM": "",
    "EQUI": "",
    "HBON": "",
    "THOL": "",
    "NBTH": "",
}
_WITH_OPTIONS = ("NONB", "NBON", "HBON", "THOL", "NBTH")
# For each section, the types on a card, and how many numbers may follow them.
_LAYOUTS = {
    "bond": (2, (2,)),
    "angle": (3, (2, 4)),
    "dihedral": (4, (3,)),
    "improper": (4, (3,)),
    "CMAP": (8, (1,)),
    "Lennard-Jones": (1, (3, 6)),
    "NBFIX": (2, (2, 4)),
}
# Where a card may have wildcards, in CHARMM's order of precedence. Any other placing comes after these.
_PRECEDENCE = {"dihedral": [(), (0, 3)], "improper": [(), (1, 2), (0,), (3,), (0, 3), (0, 1), (2, 3)]}
_PLACINGS = [places for count in range(5) for places in itertools.combinations(range(4), count)]
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([EeDd][-+]?\d+)?")


@dataclass(frozen=True, eq=False)
class Block:
    """One section of one file. Of two cards for the same types, that of the higher `rank` holds."""

    rank: int
    heading: Line

    def option(self, name: str) -> str | None:
        """The word after a keyword of the heading."""
        words = [*self.heading.text.upper().split(), ""]
        return next((after for word, after in itertools.pairwise(words) if word[:4] == name), None)


@dataclass(frozen=True, eq=False)
class Card:
    """A dihedral may take a line for each periodicity, and a CMAP has its grid on further lines."""

    kind: str
    block: Block
    lines: list[Line]

    @property
    def place(self) -> str:
        return f"{self.lines[0].path}, line {self.lines[0].number}"

    def rows(self) -> list[tuple[float, ...]]:
        width, counts = _LAYOUTS[self.kind]
        if self.kind == "CMAP":
            (size,) = _numbers(self.lines[0], width, counts)
            grid = tuple(_real(line, word) for line in self.lines[1:] for word in line.fields)
            if len(grid) != size * size or size % 2 or size < 2:
                raise self.lines[0].error(
                    f"a CMAP needs an even number of points each way, and the square of it in values; "
                    f"this has {size:g} points and {len(grid)} values."
                )
            return [grid]
        rows = [_numbers(line, width, counts) for line in self.lines]
        if self.kind not in _PRECEDENCE:
            return rows
        for line, row in zip(self.lines, rows, strict=True):
            if not (row[1].is_integer() and 0 <= row[1] < 100):
                raise line.error(f"the periodicity is {row[1]:g}, and must be a small whole number.")
        return sorted({row[1]: row for row in rows}.values(), key=lambda row: row[1])


def _real(line: Line, word: str) -> float:
    return line.real(re.sub("[Dd]", "E", word) if _NUMBER.fullmatch(word) else word)


def _numbers(line: Line, types: int, counts: tuple[int, ...]) -> tuple[float, ...]:
    words = line.fields[types:]
    # CHARMM passes over a remark that lacks its exclamation mark.
    while len(words) > counts[0] and not re.match(r"[-+.\d]", words[-1]):
        words.pop()
    values = tuple(_real(line, word) for word in words[: counts[-1]])
    if len(values) not in counts:
        expected = " or ".join(map(str, counts))
        raise line.error(f"expected {expected} numbers after the atom types, and found {len(values)}.")
    return values


def statements(path: Path, text: str) -> Iterator[Line]:
    """Without titles and comments, and with continued lines joined."""
    begun = None
    for line in numbered(path, text):
        words = line.text.partition("!")[0].strip()
        if not words or words.startswith("*"):
            continue
        line = begun._replace(text=f"{begun.text} {words}") if begun else Line(path, line.number, words)
        begun = line._replace(text=line.text[:-1]) if words.endswith("-") and len(line.text) > 1 else None
        if begun is None:
            yield line


@dataclass
class Parameters:
    """`ordered` says that the user's files stated the order in which they are to be read."""

    ordered: bool = True
    cards: dict[tuple[str, Types], list[Card]] = field(default_factory=lambda: defaultdict(list))
    masses: list[Line] = field(default_factory=list)
    doubts: dict[str, None] = field(default_factory=dict)
    """Sentences on the cards that were used, in order."""

    def take(self, lines: Iterator[Line], rank: int) -> Iterator[Line]:
        """File the cards, and pass on the commands around them, which are never executed."""
        kind, block, in_topology, grid = "", None, False, None
        for line in lines:
            words = line.text.upper().split()
            keyword = words[0][:4]
            if keyword == "MASS":
                self.masses.append(line)
            elif words[0] == "END":
                kind, block, in_topology = "", None, False
            elif words[0] in ("READ", "RETURN", "STREAM", "OPEN"):
                kind, block, in_topology = "", None, False
                yield line
            elif in_topology or keyword in ("RESI", "PRES"):
                # Residues have bonds and impropers too. In files for NAMD, nothing else ends them.
                in_topology = keyword not in ("BOND", "ATOM") or len(words) > 1 or len(words[0]) == 4
                kind, block = ("", None) if in_topology else (_HEADINGS[keyword], Block(rank, line))
            elif keyword in _HEADINGS and (len(words) == 1 or keyword in _WITH_OPTIONS):
                kind, block, grid = _HEADINGS[keyword], Block(rank, line), None
            elif block is None:
                yield line
            elif kind == "CMAP" and grid and re.match(r"[-+.\d]", words[0]):
                grid.lines.append(line)
            elif kind:
                grid = self._file(kind, tuple(words[: _LAYOUTS[kind][0]]), block, line)

    def _file(self, kind: str, types: Types, block: Block, line: Line) -> Card:
        if len(types) < _LAYOUTS[kind][0] and "." in line.text:
            raise line.error(f"a {kind} card starts with {_LAYOUTS[kind][0]} atom types.")
        earlier = self.cards[kind, _canonical(types)]
        if kind == "dihedral" and earlier and earlier[-1].block is block:
            earlier[-1].lines.append(line)
        else:
            earlier.append(Card(kind, block, [line]))
        return earlier[-1]

    def has(self, kind: str, *types: str) -> bool:
        return (kind, _canonical(types)) in self.cards

    def find(self, kind: str, types: Sequence[str]) -> Card | None:
        for places in (*_PRECEDENCE[kind], *_PLACINGS) if kind in _PRECEDENCE else [()]:
            pattern = tuple(WILDCARD if i in places else name for i, name in enumerate(types))
            if self.has(kind, *pattern):
                return self._in_force(self.cards[kind, _canonical(pattern)], pattern)
        return None

    def _in_force(self, cards: list[Card], types: Types) -> Card:
        """The last of the highest rank. It replaces every periodicity of an earlier dihedral."""
        *earlier, last = sorted(cards, key=lambda card: card.block.rank)
        name = f"the {last.kind} parameters of {'-'.join(types)}"
        for card in earlier:
            if card.block.rank < 0 or card.lines[0].path == last.lines[0].path or card.rows() == last.rows():
                continue
            if not self.ordered and card.block.rank == last.block.rank:
                raise AmbiguityError(name, card, last)
            lost = last.kind == "dihedral" and {r[1] for r in card.rows()} - {r[1] for r in last.rows()}
            if lost or not self.ordered:
                self.doubts[f"{name} at {card.place} give way to those at {last.place}"] = None
        return last

    def numbered_types(self) -> dict[int, dict[str, float]]:
        """For each number that a MASS card gives, the names and masses of the types that have it."""
        found: dict[int, dict[str, float]] = defaultdict(dict)
        for line in self.masses:
            _, number, name, mass, *_ = line.at_least(4)
            if number.isdecimal():
                found[line.whole(number)][name.upper()] = _real(line, mass)
        return found


class AmbiguityError(InputError):
    def __init__(self, what: str, first: Card, second: Card) -> None:
        self.files = (first.lines[0].path, second.lines[0].path)
        super().__init__(
            f"{first.place} and {second.place} differ in {what}, and nothing says which holds. Name the "
            "parameter files to use, each with --forcefield; a later one overrides an earlier one."
        )


def _canonical(types: Types) -> Types:
    """A term reads the same backwards, and so does each torsion of a CMAP."""
    if len(types) == 8:
        return _canonical(types[:4]) + _canonical(types[4:])
    return min(types, types[::-1])
