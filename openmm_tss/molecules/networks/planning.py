"""A series of ligands as a network of small stars: planned, or from the user's own pairs."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
from rdkit import Chem
from rdkit.Chem import rdFingerprintGenerator
from scipy.spatial.distance import cdist

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.molecules.networks.comparisons import LARGE_CHANGE, MOST_CHARGE, PER_CHARGE, Comparisons
from openmm_tss.molecules.networks.graphs import (
    Group,
    closing_edges,
    parts,
    remoteness,
    shortcuts,
    spanning_tree,
)
from openmm_tss.molecules.networks.mapping import Match, pruned
from openmm_tss.molecules.networks.shapes import Shape
from openmm_tss.molecules.networks.stars import Network

_MOST_TIPS = 4
# Among equal edges, those of central ligands are taken, which keeps paths short.
_REMOTE = 0.2
# The pairs that are searched are those of this many spanning trees of a rough cost.
_SCREENED_TREES = 8
# About this many counts of a fingerprint differ for each heavy atom that changes.
_COUNTS_PER_ATOM = 10
# The searches spent on finding a star one partner.
_MOST_TRIALS = 6


def plan_network(
    molecules: Mapping[str, Chem.Mol], same_frame: bool, existing: Sequence[Sequence[str]] = ()
) -> Network:
    """`existing` lists the members of stars that have run. Only the stars that add to them are returned."""
    ligands = Comparisons(molecules, same_frame)
    count, numbers = len(molecules), {name: number for number, name in enumerate(molecules)}
    old = [tuple(numbers[name] for name in star if name in numbers) for star in existing]
    reach = parts(count, [*old, *map(tuple, np.argwhere(ligands.can_join).tolist())])
    kept = _largest_part(reach, sorted({each for group in old for each in group}))
    old_parts = parts(count, old)
    is_open = ligands.can_join & np.outer(kept, kept) & (old_parts[:, None] != old_parts)
    cause = f"Its net charge is over {MOST_CHARGE} from that of every ligand that runs."
    if not is_open.any():
        return ligands.network([], kept, cause)

    costs = np.full((count, count), np.inf)
    for pair in _screened(ligands, is_open, old):
        costs[pair] = costs[pair[::-1]] = ligands.cost(pair)
    remote = remoteness(costs)
    costs += _REMOTE * (remote[:, None] + remote) / 2
    tree = spanning_tree(costs, old)
    edges = tree + closing_edges(costs, tree, old, ligands.charge_gaps > 0)
    edges += shortcuts(costs, [*old, *edges])
    groups = _merged(ligands, edges, tree, old, is_open)
    return ligands.network(
        [_centred(ligands, each, remote) for each in sorted(groups, key=sorted)], kept, cause
    )


def network_of_pairs(
    molecules: Mapping[str, Chem.Mol],
    pairs: Sequence[tuple[str, str, Mapping[int, int] | None]],
    same_frame: bool,
) -> Network:
    """A star for each pair, in its order. A mapping leads from the first ligand's atoms to the second's."""
    ligands, numbers = Comparisons(molecules, same_frame), {name: row for row, name in enumerate(molecules)}
    for each in pairs:
        _check_pair(molecules, *each)
    given = [((numbers[first], numbers[second]), mapping) for first, second, mapping in pairs]
    usable = [pair for pair, _ in given if ligands.can_join[pair]]
    kept = _largest_part(parts(len(molecules), usable), [])
    matches: list[tuple[Group, Match]] = []
    searched, cut = [], []
    for pair, mapping in given:
        if not (ligands.can_join[pair] and kept[pair[0]]):
            continue
        first, second = (ligands.shapes[each] for each in pair)
        rows = np.array(sorted((mapping or {}).items()), dtype=int).reshape(-1, 2).T
        match = pruned(first, second, rows, same_frame)
        heavy = int((~first.is_hydrogen[rows[0]] | ~second.is_hydrogen[rows[1]]).sum())
        if not match.core.size:
            match = ligands.match(pair)
            searched += [pair] if mapping is not None else []
        elif lost := heavy - ligands.core_size(pair, match):
            cut.append(f"{ligands.listed([pair])} lost {lost} of {heavy}")
        matches.append((pair, match))
    network = ligands.network(matches, kept, "No usable pair joins it to the ligands that run.")
    if cut:
        network.warnings.append(
            f"Given mappings were cut to what a hybrid can hold. In heavy atoms, {', '.join(cut)}."
        )
    if searched:
        network.warnings.append(
            f"A core was searched for where a given mapping was of no use: {ligands.listed(searched)}."
        )
    if apart := [pair for pair, _ in given if ligands.charge_gaps[pair] > MOST_CHARGE]:
        network.warnings.append(
            f"Pairs whose net charges are over {MOST_CHARGE} apart do not run: {ligands.listed(apart)}."
        )
    return network


def _check_pair(
    molecules: Mapping[str, Chem.Mol], first: str, second: str, mapping: Mapping[int, int] | None
) -> None:
    if first == second:
        raise InputError(f"{first!r} is paired with itself.")
    for name, atoms in ((first, list(mapping or {})), (second, list((mapping or {}).values()))):
        if name not in molecules:
            raise InputError(f"the pair {first!r}, {second!r}: no ligand is called {name!r}.")
        if len(set(atoms) & set(range(count := molecules[name].GetNumAtoms()))) < len(atoms):
            raise InputError(
                f"the pair {first!r}, {second!r}: its mapping must list different atoms of {name!r}, "
                f"from 0 to {count - 1}."
            )


def _largest_part(labels: Ints, old: list[int]) -> Bools:
    """That with most ligands that have run, then with most of all, then the earliest. One alone is none."""
    members = [labels == label for label in dict.fromkeys(labels.tolist())]
    best = max(members, key=lambda part: (part[old].sum(), part.sum()), default=np.zeros(0, dtype=bool))
    return np.asarray(best & (bool(old) or best.sum() > 1))


def _screened(ligands: Comparisons, is_open: Bools, old: list[Group]) -> list[Group]:
    """Several trees, unlike each ligand's nearest neighbours, also hold several edges between clusters."""
    prints = np.array([_fingerprint(shape) for shape in ligands.shapes])
    rough = cdist(prints, prints, "cityblock") / _COUNTS_PER_ATOM + PER_CHARGE * ligands.charge_gaps
    rough[~is_open] = np.inf
    pairs = []
    for _ in range(_SCREENED_TREES):
        for pair in spanning_tree(rough, old):
            rough[pair] = rough[pair[::-1]] = np.inf
            pairs.append(pair)
    return pairs


def _fingerprint(shape: Shape) -> Floats:
    """Counts of atoms' surroundings, with their elements and without."""
    generator = rdFingerprintGenerator.GetMorganGenerator(radius=2, fpSize=512, useBondTypes=False)
    skeleton = Chem.RemoveAllHs(shape.molecule, sanitize=False)
    Chem.FastFindRings(skeleton)
    kinds = (shape.elements[shape.heavy], 1 + shape.in_ring[shape.heavy])
    counts = [
        generator.GetCountFingerprintAsNumPy(skeleton, customAtomInvariants=each.tolist()) for each in kinds
    ]
    return np.concatenate(counts).astype(float)


def _merged(
    ligands: Comparisons, edges: list[Group], tree: list[Group], old: list[Group], is_open: Bools
) -> list[Group]:
    """Stars that share a ligand become one, if their edges hardly grow and its failure cuts nothing off."""
    # For each star, the fewest heavy atoms that its core may have.
    floors: dict[Group, int] = {}
    for edge in edges:
        change = ligands.change(edge)
        spare = change // 6 if edge in tree else 1 + change // 4
        floors[edge] = ligands.core_size(edge) - max(0, min(spare, (LARGE_CHANGE - change) // 2))
    is_alike = is_open & (ligands.charge_gaps == 0)

    def partner_of(group: Group) -> tuple[Group, Group] | None:
        trials = []
        for other in floors:
            members = {*group, *other}
            if other == group or len(members) > min(_MOST_TIPS, len(group) + len(other) - 1):
                continue
            floor = max(floors[group], floors[other])
            sizes = ligands.core_size(group), ligands.core_size(other)
            if min(sizes) >= floor and all(is_alike[pair] for pair in combinations(members, 2)):
                trials.append((abs(sizes[0] - sizes[1]), floor, other))
        searches = 0
        for _, floor, other in sorted(trials):
            shared = min({*group} & {*other})
            union = (shared, *sorted({*group, *other} - {shared}))
            rest = [each for each in floors if each not in (group, other)]
            if union in floors or len(set(parts(len(is_open), [*old, *rest])[list(union)])) > 1:
                continue
            off_pose = any(ligands.match(each).off_pose for each in (group, other, union))
            turns_large = ligands.is_large(union) and not (
                ligands.is_large(group) and ligands.is_large(other)
            )
            if ligands.core_size(union) >= floor and not (off_pose or turns_large):
                return other, union
            if (searches := searches + 1) == _MOST_TRIALS:
                break
        return None

    for group in sorted(edges, key=lambda edge: (edge not in tree, ligands.cost(edge))):
        while group in floors and (found := partner_of(group)):
            other, union = found
            floors[union], group = max(floors.pop(group), floors.pop(other)), union
    return list(floors)


def _centred(ligands: Comparisons, group: Group, remote: Floats) -> tuple[Group, Match]:
    """First the ligand whose core has the commonest elements, and then is most central in the series."""
    elements, match = ligands.elements(group), ligands.match(group)
    unlike = (elements[:, None] != elements).sum(axis=(1, 2))
    first = min(range(len(group)), key=lambda row: (unlike[row], round(remote[group[row]], 9), group[row]))
    order = sorted(range(len(group)), key=lambda row: (row != first, group[row]))
    core = match.core[order]
    return tuple(group[row] for row in order), Match(core[:, core[0].argsort()], match.off_pose)
