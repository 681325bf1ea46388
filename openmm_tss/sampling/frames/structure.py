"""A calculation's stored PDB file, line by line, so that part of it keeps every name as it was."""

from collections.abc import Sequence

import numpy as np

from openmm_tss.arrays import Floats, Ints
from openmm_tss.store.reader import StoredCalculation

_WATERS = ("HOH", "WAT", "SOL")
_RESIDUE_NAME, _RESIDUE_PLACE, _CHAIN, _SERIAL = slice(17, 21), slice(21, 27), 21, slice(6, 11)


class Structure:
    def __init__(self, stored: StoredCalculation) -> None:
        lines = stored.file("structure.pdb").decode().splitlines()
        self._atoms = [line for line in lines if line.startswith(("ATOM  ", "HETATM"))]
        self._bonds = [line for line in lines if line.startswith("CONECT")]
        self._solute = stored.record.facts.get("solute", [])

    def chosen(self, atoms: str) -> Ints:
        """By the setting `frames.atoms`."""
        kept = np.array(
            [atoms == "all" or line[_RESIDUE_NAME].strip() not in _WATERS for line in self._atoms]
        )
        kept[self._solute] = True
        return np.flatnonzero(kept)

    def graft(self, atoms: Ints, branch: Sequence[int], stump: int) -> Ints:
        """Make a branch part of the residue of the atom `stump`. Returns `atoms` in their new order."""
        place = self._atoms[stump][_RESIDUE_PLACE]
        outside = [atom for atom in branch if self._atoms[atom][_RESIDUE_PLACE] != place]
        if not outside:
            return atoms
        rest, name = atoms[~np.isin(atoms, outside)].tolist(), self._atoms[outside[0]][_RESIDUE_NAME]
        start = end = rest.index(stump)
        while start and self._atoms[rest[start - 1]][_RESIDUE_PLACE] == place:
            start -= 1
        while end < len(rest) and self._atoms[rest[end]][_RESIDUE_PLACE] == place:
            end += 1
        for atom in (*rest[start:end], *outside):
            line = self._atoms[atom]
            self._atoms[atom] = line[: _RESIDUE_NAME.start] + name + place + line[_RESIDUE_PLACE.stop :]
        return np.array([*rest[:end], *outside, *rest[end:]])

    def text(self, atoms: Ints, positions: Floats, box: Floats | None) -> str:
        """Of those atoms, at those positions in nm."""
        lines = [] if box is None else [_cell(box)]
        kept = [self._atoms[atom] for atom in atoms]
        for line, following, (x, y, z) in zip(kept, [*kept[1:], ""], 10 * positions, strict=True):
            lines.append(f"{line[:30]}{x:8.3f}{y:8.3f}{z:8.3f}{line[54:]}")
            lines += ["TER"] * (not following or following[_CHAIN] != line[_CHAIN])
        serials = {line[_SERIAL] for line in kept}
        for line in self._bonds:
            first, *others = (line[start : start + 5] for start in range(6, len(line), 5))
            if first in serials and (others := [other for other in others if other in serials]):
                lines.append("".join(["CONECT", first, *others]))
        return "\n".join([*lines, "END", ""])


def _cell(box: Floats) -> str:
    lengths = np.linalg.norm(box, axis=1)
    cosines = box @ box.T / np.outer(lengths, lengths)
    angles = np.degrees(np.arccos(cosines[[1, 0, 0], [2, 2, 1]]))
    return "CRYST1{:9.3f}{:9.3f}{:9.3f}{:7.2f}{:7.2f}{:7.2f} P 1           1".format(*10 * lengths, *angles)
