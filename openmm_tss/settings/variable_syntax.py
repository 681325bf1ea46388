"""Collective variables as users write them, such as `dihedral(4, 6, 8, 14)`. No molecule is needed here."""

import math
import re
from dataclasses import dataclass

from openmm_tss.settings.section import suggestion

MAX_LENGTH = 100_000
_EXAMPLES = {
    "distance": "distance(0, 1) or distance(resname LIG, protein)",
    "projection": "projection(resname DPPC, resname LIG, z)",
    "angle": "angle(4, 6, 8)",
    "dihedral": "dihedral(4, 6, 8, 14)",
    "rmsd": "rmsd(name CA)",
    "gyration": "gyration(protein)",
}
_ALIASES = {"torsion": "dihedral", "rg": "gyration", "radius_of_gyration": "gyration"}
_GROUPS = {"distance": (2,), "projection": (1, 2), "angle": (3,), "dihedral": (4,)}
_AXES = {"x": (1.0, 0.0, 0.0), "y": (0.0, 1.0, 0.0), "z": (0.0, 0.0, 1.0)}
# A quote opens a string only at the start of a word, since atom names such as O3' end in one.
_TOKEN = re.compile(r"""(?<![\w'"])(?:"[^"]*"|'[^']*')|.""", re.DOTALL)


@dataclass(frozen=True)
class WrittenVariable:
    kind: str
    groups: tuple[tuple[int, ...] | str, ...]
    """Atom numbers, or an MDTraj selection. An RMSD or a radius of gyration joins all of its groups."""
    axis: tuple[float, ...] = (0.0, 0.0, 0.0)

    @property
    def unit(self) -> str:
        return "deg" if self.kind in ("angle", "dihedral") else "nm"


def parse_variable(text: str) -> WrittenVariable:
    """Raises ValueError with the cause."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"it has {len(text):,} characters; the limit is {MAX_LENGTH:,}")
    shown = repr(text[:60])
    name, opened, rest = (part.strip() for part in text.partition("("))
    if not opened or not rest.endswith(")"):
        raise ValueError(f"{shown} is not a variable: write one such as {_EXAMPLES['dihedral']}")
    kind = _ALIASES.get(name.lower(), name.lower())
    if kind not in _EXAMPLES:
        hint = suggestion(kind, list(_EXAMPLES)).rstrip("?") or f" The kinds are: {', '.join(_EXAMPLES)}"
        raise ValueError(f"{shown} is of no known kind.{hint}")
    arguments = _split(rest[:-1], shown)
    axis = _axis(arguments.pop() if arguments else "", shown) if kind == "projection" else (0.0, 0.0, 0.0)
    if kind in _GROUPS and len(arguments) not in _GROUPS[kind]:
        raise ValueError(f"{shown} needs {_GROUPS[kind][-1]} atoms or groups, as in {_EXAMPLES[kind]}")
    return WrittenVariable(kind, tuple(_group(argument, shown) for argument in arguments), axis)


def _split(text: str, shown: str) -> list[str]:
    arguments: list[list[str]] = [[]]
    depth = 0
    for token in _TOKEN.findall(text):
        depth += (token in "([") - (token in ")]")
        if depth < 0:
            break
        if token == "," and not depth:
            arguments.append([])
        else:
            arguments[-1].append(token)
    if depth:
        raise ValueError(f"the brackets of {shown} do not match")
    return ["".join(argument).strip() for argument in arguments] if text.strip() else []


def _group(argument: str, shown: str) -> tuple[int, ...] | str:
    if re.fullmatch(r"""'[^']*'|"[^"]*\"""", argument):
        argument = argument[1:-1].strip()
    words = argument.strip("[]").replace(",", " ").split()
    if not words:
        raise ValueError(f"{shown} has an empty atom or group")
    if re.search("[A-Za-z]", argument):
        return argument
    if not all(re.fullmatch("[0-9]{1,9}", word) for word in words):
        raise ValueError(
            f"{argument[:40]!r} in {shown} is not an atom number from 0, a list such as [0, 1, 2] "
            "or a selection such as 'index 0 to 9'"
        )
    return tuple(map(int, words))


def _axis(argument: str, shown: str) -> tuple[float, ...]:
    word = argument.lower().removeprefix("axis=").strip("'\" ")
    if word in _AXES:
        return _AXES[word]
    try:
        vector = [float(number) for number in word.strip("[]()").split(",")]
    except ValueError:
        vector = []
    if len(vector) != 3 or not 1e-100 < (length := math.hypot(*vector)) < math.inf:
        raise ValueError(f"{shown} must end with an axis: x, y, z or a vector such as [1, 1, 0]")
    return tuple(number / length for number in vector)
