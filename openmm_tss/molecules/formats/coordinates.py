"""Positions and a box, as read from any coordinate file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from openmm import app

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.molecules.box import reduced
from openmm_tss.molecules.elements import describe, name_letters
from openmm_tss.molecules.plain import nanometres

# In nm. Anything narrower is a placeholder, such as the 1 Å cell of NMR and modelled structures.
_LEAST_WIDTH = 0.7
_FARTHEST = 1e5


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
