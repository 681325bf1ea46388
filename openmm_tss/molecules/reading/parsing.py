"""What the readers share: numbered lines, coordinates, and one message for a parser's failure."""

import math
import re
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
from openmm import app

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.molecules.system.box import reduced
from openmm_tss.molecules.system.elements import describe, name_letters
from openmm_tss.molecules.system.plain import nanometres

# In nm. Anything narrower is a placeholder, such as the 1 Å cell of NMR and modelled structures.
_LEAST_WIDTH = 0.7
_FARTHEST = 1e5


class Line(NamedTuple):
    path: Path
    number: int
    text: str

    @property
    def fields(self) -> list[str]:
        return self.text.split()

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.number}: {cause}")

    def real(self, word: str) -> float:
        try:
            value = float(word)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(f"{word.strip()[:40]!r} is not a number.")
        return value

    def whole(self, word: str) -> int:
        if not (word.isdecimal() and len(word) < 19):
            raise self.error(f"{word[:40]!r} is not a whole number.")
        return int(word)

    def at_least(self, count: int) -> list[str]:
        """The fields, if there are enough."""
        if len(self.fields) < count:
            raise self.error(f"expected at least {count} fields and found {len(self.fields)}.")
        return self.fields


def numbered(path: Path, text: str) -> Iterator[Line]:
    return (Line(path, number, line) for number, line in enumerate(text.split("\n"), start=1))


@contextmanager
def parsing(path: Path, kind: str, lines: Iterable[Line] = ()) -> Iterator[None]:
    """Report whatever a parser raises as bad input, at the line it quotes if there is one."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        detail = " ".join(str(error).split())
        culprit = _quoted_line(detail, lines)
        if isinstance(error, KeyError):
            detail = f"{detail} is missing or not defined"
        elif isinstance(error, IndexError | AssertionError | AttributeError) or not detail:
            detail = "it is incomplete, or refers to an entry that does not exist"
        cause = f"cannot be read as {kind}: {detail[:400].rstrip('.')}."
        raise (culprit.error(cause) if culprit else InputError(f"{path}: {cause}")) from None


@contextmanager
def temporary_copy(text: str) -> Iterator[str]:
    """A path for parsers that take no stream. They open it in the locale's encoding, hence ASCII."""
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory) / "input"
        path.write_text(text, encoding="ascii", errors="replace")
        yield str(path)


def parse_xml(path: Path, text: str) -> ElementTree.Element:
    if "<!ENTITY" in text:
        raise InputError(f"{path}: XML entity definitions are not accepted.")
    # The text is decoded already, so its declaration no longer applies.
    text = re.sub(r"\A(\s*)<\?xml[^>]*\?>", r"\1", text)
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: the XML is malformed or cut short: {error}.") from None


def _quoted_line(detail: str, lines: Iterable[Line]) -> Line | None:
    token = re.search(r"'\s*([^']*[^'\s])\s*'$", detail)
    for line in lines:
        words = " ".join(line.fields)
        if (token and token[1] in words) or (words and detail.endswith(f": {words}")):
            return line
    return None


@dataclass(frozen=True, eq=False)
class Coordinates:
    path: Path
    positions: Floats
    box: Floats | None
    names: list[str] | None = None

    def __post_init__(self) -> None:
        usable = (np.abs(self.positions) < _FARTHEST).all(axis=1)
        if not usable.all():
            index = int(usable.argmin())
            raise InputError(
                f"{self.path}: atom number {index + 1} is at {self.positions[index].tolist()} nm."
            )
        if len(self.positions) > 1 and not np.ptp(self.positions, axis=0).any():
            raise InputError(f"{self.path}: every atom is at the same point. Supply real coordinates.")

    def check_count(self, count: int, other: Path) -> None:
        if len(self.positions) != count:
            raise InputError(f"{self.path}: it has {len(self.positions)} atoms, but {other} has {count}.")

    def check_against(self, topology: app.Topology, other: Path) -> None:
        self.check_count(topology.getNumAtoms(), other)
        for atom, name in zip(topology.atoms(), self.names or (), strict=False):
            initial = name_letters(name)[:1]
            if atom.element and initial not in ("", atom.element.symbol[0], name_letters(atom.name)[:1]):
                raise InputError(
                    f"{self.path}: atom number {atom.index + 1} is {name}, but in {other} it is the "
                    f"{atom.element.name} {describe(atom)}. Both files must list the atoms in one order."
                )


def usable_box(vectors: Any) -> Floats | None:
    """A parser's box in reduced form, or None if it is absent or a placeholder."""
    if vectors is None or vectors is False:
        return None
    box = vectors if isinstance(vectors, np.ndarray) else np.array([nanometres(row) for row in vectors])
    if not np.isfinite(box).all() or box.diagonal().min() < _LEAST_WIDTH:
        return None
    return reduced(box)
