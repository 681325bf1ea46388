"""How much changes between the ligands of a series, and what the user is told of it."""

from collections.abc import Mapping, Sequence

import numpy as np
from rdkit import Chem

from openmm_tss.arrays import Bools, Ints
from openmm_tss.molecules.networks.graphs import Group
from openmm_tss.molecules.networks.mapping import Match, shared_core
from openmm_tss.molecules.networks.shapes import Shape
from openmm_tss.molecules.networks.stars import Network, Star

MOST_CHARGE = 3
# These count heavy atoms that appear or vanish.
LARGE_CHANGE = 10
_PER_ELEMENT, PER_CHARGE, _OFF_POSE = 0.5, 12.0, 10.0


class Comparisons:
    """Ligands go by their numbers in the file. Each group's core is searched for once."""

    def __init__(self, molecules: Mapping[str, Chem.Mol], same_frame: bool) -> None:
        self.names, self.same_frame = list(molecules), same_frame
        self.shapes = [Shape(molecule) for molecule in molecules.values()]
        self.sizes: Ints = np.array([len(shape.heavy) for shape in self.shapes], dtype=int)
        charges = np.array([shape.charge for shape in self.shapes], dtype=int)
        self.charge_gaps: Ints = abs(charges[:, None] - charges)
        self.can_join: Bools = (self.charge_gaps <= MOST_CHARGE) & (np.outer(self.sizes, self.sizes) > 0)
        np.fill_diagonal(self.can_join, False)
        self._matches: dict[Group, Match] = {}

    def match(self, group: Group) -> Match:
        if group not in self._matches:
            self._matches[group] = shared_core([self.shapes[each] for each in group], self.same_frame)
        return self._matches[group]

    def core_size(self, group: Group, match: Match | None = None) -> int:
        return self.shapes[group[0]].heavy_count((match or self.match(group)).core[0])

    def change(self, group: Group, match: Match | None = None) -> int:
        """The heavy atoms outside the core, of the group's two largest ligands."""
        return int(np.sort(self.sizes[list(group)])[-2:].sum()) - 2 * self.core_size(group, match)

    def is_large(self, group: Group, match: Match | None = None) -> bool:
        change = self.change(group, match)
        is_mostly_branch = 2 * self.core_size(group, match) < self.sizes[list(group)].max()
        # Methane is not far from propane, though it is under half of it.
        return bool(change > (LARGE_CHANGE / 2 if is_mostly_branch else LARGE_CHANGE))

    def elements(self, group: Group) -> Ints:
        rows = zip(group, self.match(group).core, strict=True)
        return np.array([self.shapes[each].elements[row] for each, row in rows])

    def cost(self, pair: Group) -> float:
        ours, theirs = self.elements(pair)
        return float(
            self.change(pair)
            + _PER_ELEMENT * (ours != theirs).sum()
            + PER_CHARGE * self.charge_gaps[pair]
            + _OFF_POSE * self.match(pair).off_pose
        )

    def listed(self, groups: Sequence[Group]) -> str:
        return ", ".join(str(tuple(self.names[each] for each in group)) for group in groups)

    def network(self, matches: Sequence[tuple[Group, Match]], kept: Bools, cause: str) -> Network:
        """`cause` is why the ligands that are not `kept` cannot join the others."""
        stars = [Star(tuple(self.names[each] for each in group), match.core) for group, match in matches]
        cause = cause if kept.any() else "It can be joined to no other ligand."
        left_out = {
            self.names[each]: cause if self.sizes[each] else "It has no heavy atom."
            for each in np.flatnonzero(~kept)
        }
        warnings = []
        if large := {
            group: self.change(group, match) for group, match in matches if self.is_large(group, match)
        }:
            named = (
                f"{large[each]} in {self.listed([each])}"
                for each in sorted(large, key=lambda each: -large[each])
            )
            warnings.append(
                f"Large changes converge slowly, and may be wrong. In heavy atoms: {', '.join(named)}."
            )
        if off_pose := [group for group, match in matches if match.off_pose]:
            warnings.append(
                f"The poses overlap too little in {self.listed(off_pose)}, so chemistry alone gave the core. "
                "Each such star starts from its first ligand's pose."
            )
        return Network(stars, left_out, warnings)
