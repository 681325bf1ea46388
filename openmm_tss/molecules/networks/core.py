"""One core for all ligands, most often the user's: a table of atom indices, with a row for each ligand.

A given core is taken whole or refused, by rules that are narrower than those of the search.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import combinations, permutations

import numpy as np
from rdkit import Chem, rdBase
from scipy.sparse.csgraph import connected_components

from openmm_tss.arrays import Bools, Ints
from openmm_tss.errors import InputError
from openmm_tss.molecules.networks.mapping import pruned, shared_core
from openmm_tss.molecules.networks.shapes import Shape, core_distance
from openmm_tss.molecules.system.isomers import is_cis

_MOST_MATCHES, _MOST_PLACEMENTS = 500, 4
Matches = Sequence[Sequence[int]]


class _Ligand(Shape):
    """Fused and spiro rings count as one ring system."""

    def __init__(self, molecule: Chem.Mol) -> None:
        super().__init__(molecule)
        in_ring = np.zeros_like(self.bonded)
        self.across_double_bond: dict[int, int] = {}
        for bond in molecule.GetBonds():
            first, second = bond.GetBeginAtomIdx(), bond.GetEndAtomIdx()
            in_ring[first, second] = bond.IsInRing()
            if bond.GetStereo() not in (Chem.BondStereo.STEREONONE, Chem.BondStereo.STEREOANY):
                self.across_double_bond |= {first: second, second: first}
        self.ring_system: Ints = connected_components(in_ring, directed=False)[1]

    def is_right_handed(self, centre: int, neighbours: Sequence[int] | Ints) -> bool:
        return bool(np.linalg.det(self.positions[list(neighbours[:3])] - self.positions[centre]) > 0)

    def is_cis(self, atoms: Ints) -> bool:
        return is_cis(self.positions, atoms.tolist())


def common_core(
    molecules: Mapping[str, Chem.Mol],
    wanted: str | Mapping[str, Sequence[int]] | None = None,
    same_frame: bool = False,
) -> Ints:
    """A row of atom indices for each molecule. `wanted` is a SMARTS pattern, or those rows by name.

    Of a pattern's matches the nearest in pose is taken: as they lie if `same_frame`, or else superposed.
    """
    shapes = [_Ligand(molecule) for molecule in molecules.values()]
    if wanted is None:
        for name, shape in zip(molecules, shapes, strict=True):
            if not shape.heavy.size:
                raise InputError(f"the ligands have no common core, since {name!r} has no heavy atom.")
        return shared_core(shapes, same_frame).core
    if isinstance(wanted, Mapping):
        return _checked(shapes, _listed(molecules, wanted))
    matches = _matched(molecules, wanted)
    # A match that changes no element comes first, however near in pose another is.
    with suppress(InputError):
        return _placed(shapes, wanted, matches, same_frame, same_elements=True)
    return _placed(shapes, wanted, matches, same_frame, same_elements=False)


def _placed(
    shapes: list[_Ligand], smarts: str, matches: list[Matches], same_frame: bool, same_elements: bool
) -> Ints:
    placements = list({frozenset(match): match for match in reversed(matches[0])}.values())[::-1]
    cores = []
    for placement in placements[:_MOST_PLACEMENTS]:
        elements = shapes[0].elements[list(placement)]
        fitting: list[Matches] = [
            [each for each in found if not same_elements or (shape.elements[list(each)] == elements).all()]
            for shape, found in zip(shapes[1:], matches[1:], strict=True)
        ]
        cores.append(_core_on(shapes, placement, fitting, same_frame))
    core = max(cores, key=lambda each: _size(shapes[0], each))
    if _size(shapes[0], core)[0] < len(matches[0][0]):
        _checked(shapes, np.array([each[0] for each in matches]))
        raise InputError(f"the core {smarts!r} matches in ways that do not agree. List its atoms instead.")
    return core


def _size(shape: _Ligand, core: Ints) -> tuple[int, int]:
    return (shape.heavy_count(core[0]), core.shape[1]) if core.size else (0, 0)


def _all_matches(molecule: Chem.Mol, pattern: Chem.Mol) -> Matches:
    return list(molecule.GetSubstructMatches(pattern, uniquify=False, maxMatches=_MOST_MATCHES))


def _matched(molecules: Mapping[str, Chem.Mol], smarts: str) -> list[Matches]:
    with rdBase.BlockLogs():
        pattern = Chem.MolFromSmarts(smarts) if smarts.isascii() and len(smarts.split()) == 1 else None
    if pattern is None or len(Chem.GetMolFrags(pattern)) != 1:
        raise InputError(f"the core {smarts!r} is not a SMARTS pattern of connected atoms.")
    matches: list[Matches] = []
    for name, molecule in molecules.items():
        heavy = {atom.GetIdx() for atom in molecule.GetAtoms() if atom.GetAtomicNum() > 1}
        matches.append([match for match in _all_matches(molecule, pattern) if heavy.issuperset(match)])
        if not matches[-1]:
            raise InputError(f"the core {smarts!r} does not match heavy atoms of {name!r}.")
    return matches


def _listed(molecules: Mapping[str, Chem.Mol], lists: Mapping[str, Sequence[int]]) -> Ints:
    if lists.keys() != molecules.keys() or len({len(atoms) for atoms in lists.values()}) > 1:
        raise InputError(f"the core needs a list of the same length for each of {', '.join(molecules)}.")
    for name, atoms in lists.items():
        count = molecules[name].GetNumAtoms()
        if not atoms or len(set(atoms) & set(range(count))) < len(atoms):
            raise InputError(f"the core of {name!r} must list different atoms from 0 to {count - 1}.")
    return np.array([lists[name] for name in molecules])


def _checked(shapes: list[_Ligand], core: Ints) -> Ints:
    for column, reason in _faults(shapes, core):
        raise InputError(f"the core cannot be used: the first ligand's atom {core[0, column]} {reason}.")
    if not _largest_piece(shapes[0], core[0]).all() or shapes[0].is_hydrogen[core[0]].all():
        raise InputError("the core cannot be used: it must be connected, and hold a heavy atom.")
    return core


def _core_on(
    shapes: list[_Ligand], placement: Sequence[int], matches: list[Matches], same_frame: bool
) -> Ints:
    maps = [
        _best_map(shapes[0], shape, placement, candidates, same_frame)
        for shape, candidates in zip(shapes[1:], matches, strict=True)
    ]
    shared = sorted(set.intersection(*map(set, maps)))
    return _pruned(shapes, np.array([shared, *([each[atom] for atom in shared] for each in maps)], dtype=int))


def _best_map(
    first: _Ligand, other: _Ligand, placement: Sequence[int], matches: Matches, same_frame: bool
) -> dict[int, int]:
    def merit(pair: Ints) -> tuple[int, int, float]:
        heavy = pair[:, ~first.is_hydrogen[pair[0]]]
        distance = core_distance(first.positions[heavy[0]], other.positions[heavy[1]], same_frame)
        # In a receptor the pose outranks a hydrogen more, which a flipped ring might gain.
        return heavy.shape[1], 0 if same_frame else pair.shape[1], -round(distance, 4)

    pairs = (_pruned([first, other], _with_hydrogens(first, other, placement, match)) for match in matches)
    best = max((pair for pair in pairs if pair.size), key=merit, default=None)
    return {} if best is None else dict(best.T.tolist())


def _with_hydrogens(first: _Ligand, other: _Ligand, placement: Sequence[int], match: Sequence[int]) -> Ints:
    heavy = dict(zip(placement, match, strict=True))
    pairs = list(heavy.items())
    for atom in heavy:
        if first.elements[atom] == other.elements[heavy[atom]]:
            pairs += _hydrogen_pairs(first, other, heavy, atom)
    return np.array(pairs).T


def _hydrogen_pairs(
    first: _Ligand, other: _Ligand, heavy: dict[int, int], atom: int
) -> list[tuple[int, int]]:
    ours = np.flatnonzero(first.bonded[atom] & first.is_hydrogen).tolist()
    theirs = np.flatnonzero(other.bonded[heavy[atom]] & other.is_hydrogen).tolist()
    anchors = [each for each in heavy if first.bonded[atom, each]]
    beyond = [(far, near) for near in anchors for far in heavy if far != atom and first.bonded[near, far]]
    is_tetrahedral = first.bonded[atom].sum() == 4
    for count in range(min(len(ours), len(theirs)), 0, -1):
        for chosen in combinations(ours, count):
            for partners in permutations(theirs, count):
                around, across = [*anchors, *chosen], [*(heavy[each] for each in anchors), *partners]
                if is_tetrahedral and len(around) >= 3:
                    fits = first.is_right_handed(atom, around) == other.is_right_handed(heavy[atom], across)
                elif not is_tetrahedral and len(anchors) == 1 and beyond and len(ours) + len(theirs) > 2:
                    chain = [*beyond[0], atom]
                    fits = first.is_cis(np.array([*chain, chosen[0]])) == other.is_cis(
                        np.array([*(heavy[each] for each in chain), partners[0]])
                    )
                else:
                    fits = True
                if fits:
                    return list(zip(chosen, partners, strict=True))
    return []


def _faults(shapes: Sequence[_Ligand], core: Ints) -> Iterator[tuple[int, str]]:
    """Each column that cannot stay, with the reason."""
    bonds = np.array([shape.bonded[np.ix_(row, row)] for shape, row in zip(shapes, core, strict=True)])
    for column in range(core.shape[1]):
        atoms = list(zip(shapes, core[:, column].tolist(), strict=True))
        kinds = {
            (shape.is_hydrogen[atom], shape.in_ring[atom], shape.is_aromatic[atom]) for shape, atom in atoms
        }
        degrees = {(shape.elements[atom], shape.degrees[atom]) for shape, atom in atoms}
        if len(kinds) > 1 or len(degrees) > len(dict(degrees)):
            yield (
                column,
                "differs in number of neighbours, ring membership or aromaticity, or in being a hydrogen",
            )
        elif (bonds[:, column] != bonds[0, column]).any():
            yield column, "is not bonded to the same core atoms in every ligand"
        elif any(
            (shape.ring_system == shape.ring_system[atom]).sum()
            != (shape.ring_system[row] == shape.ring_system[atom]).sum()
            for (shape, atom), row in zip(atoms, core, strict=True)
        ):
            yield column, "is in a ring system that is only partly in the core"
        elif not _same_handedness(shapes, core, bonds[0], column):
            yield column, "is a centre whose handedness is not the same in every ligand"
        elif not _same_sides(shapes, core, bonds[0], column):
            yield column, "is in a double bond whose geometry is not the same in every ligand"
    yield from _faults_of_other_elements(shapes, core)


def _faults_of_other_elements(shapes: Sequence[_Ligand], core: Ints) -> Iterator[tuple[int, str]]:
    """Unlike elements may have unlike geometries, which the rules of the search allow for."""
    elements = [shape.elements[row] for shape, row in zip(shapes, core, strict=True)]
    for first, second in combinations(range(len(shapes)), 2):
        if (elements[first] != elements[second]).any() and _largest_piece(shapes[0], core[0]).all():
            kept = pruned(shapes[first], shapes[second], core[[first, second]], same_frame=False).core[0]
            for column in np.flatnonzero(~np.isin(core[first], kept)).tolist():
                yield (
                    column,
                    "is a hydrogen on an element that changes, or would change a hand or a bond's geometry",
                )


def _largest_piece(shape: _Ligand, atoms: Ints) -> Bools:
    labels = connected_components(shape.bonded[np.ix_(atoms, atoms)], directed=False)[1]
    return np.asarray(labels == np.bincount(labels, weights=~shape.is_hydrogen[atoms] + 1e-3).argmax())


def _pruned(shapes: Sequence[_Ligand], core: Ints) -> Ints:
    """What remains once every rule holds, which may be nothing."""
    while core.size:
        core = core[:, _largest_piece(shapes[0], core[0])]
        if not (columns := [column for column, _ in _faults(shapes, core)]):
            break
        core = np.delete(core, columns, axis=1)
    return core[:, :0] if shapes[0].is_hydrogen[core[0]].all() else core


def _same_handedness(shapes: Sequence[_Ligand], core: Ints, bonds: Bools, column: int) -> bool:
    rows, neighbours = list(zip(shapes, core, strict=True)), np.flatnonzero(bonds[column])
    is_centre = any(shape.is_centre[row[column]] for shape, row in rows)
    if len(neighbours) < 3:
        # Too few core atoms to hold its handedness while a branch is switched off.
        return not is_centre
    if not is_centre and shapes[0].bonded[core[0, column]].sum() < 4:
        return True
    return len({shape.is_right_handed(row[column], row[neighbours]) for shape, row in rows}) == 1


def _same_sides(shapes: Sequence[_Ligand], core: Ints, bonds: Bools, column: int) -> bool:
    rows = list(zip(shapes, core, strict=True))
    for shape, row in rows:
        if (partner := shape.across_double_bond.get(row[column])) is None:
            continue
        if partner not in row:
            return False
        other = row.tolist().index(partner)
        before = np.setdiff1d(np.flatnonzero(bonds[column]), other)
        after = np.setdiff1d(np.flatnonzero(bonds[other]), column)
        if not (before.size and after.size):
            return False
        if len({each.is_cis(atoms[[before[0], column, other, after[0]]]) for each, atoms in rows}) > 1:
            return False
    return True
