"""Dividing the atoms into small bonded groups, such as a water or a CH₂, which the pair list treats as units.

A group has three sites that may be charged, and a fourth for the oxygen of four-site water. Its atoms all
exclude each other, and the first is the most central. The commonest kind of molecule that is one whole group
is the solvent, which needs neither exclusions nor per-atom Lennard-Jones parameters.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from openmm_tss.arrays import Bools, Floats, Ints, Singles
from openmm_tss.kernels.vectors.shuffles import QUAD

SITES, CHARGED_SITES = 4, 3
ROW = SITES * QUAD
SOLVENT, GENERAL = 0, 1
EMPTY = -1


class Groups(NamedTuple):
    members: Ints  # By group and site.
    solvent_count: int  # These groups come first.
    lennard_jones: Singles  # Flat, with a quad per site that starts with σ/2 and 2√ε.
    excluded_starts: Ints
    excluded: Ints  # Rows of another group and a mask, with bit 4·(its site) + (this group's site).


def make_groups(links: Ints, excluded_pairs: Ints, charged: Bools, sigma: Floats, epsilon: Floats) -> Groups:
    """`links` are the pairs that stay close together, the closest first."""
    partners: list[set[int]] = [{atom} for atom in range(len(charged))]
    for i, j in excluded_pairs.tolist():
        partners[i].add(j)
        partners[j].add(i)
    found = _join(links, partners, ~charged & (epsilon != 0))
    parameters = np.column_stack([np.where(epsilon != 0, sigma / 2, 0.0), 2 * np.sqrt(epsilon)])
    by_atom = list(map(tuple, parameters.tolist()))
    kinds = [
        tuple(by_atom[atom] for atom in group) if _is_whole(group, partners) else None for group in found
    ]
    sizes = Counter(kind for kind in kinds if kind for _ in kind)
    commonest = max(sizes, key=sizes.__getitem__, default=())
    is_solvent = np.array([kind == commonest for kind in kinds])
    members = np.array([group + [EMPTY] * (SITES - len(group)) for group in found], np.int64)
    members = np.concatenate([members[is_solvent], members[~is_solvent]])

    lennard_jones = np.zeros((len(members), SITES, QUAD), np.float32)
    lennard_jones[members != EMPTY, :2] = parameters[members[members != EMPTY]]
    solvent_count = int(is_solvent.sum())
    return Groups(
        members, solvent_count, lennard_jones.ravel(), *_exclusions(members, solvent_count, partners)
    )


def _is_whole(group: list[int], partners: list[set[int]]) -> bool:
    return all(len(partners[atom]) == len(group) for atom in group)


def _join(links: Ints, partners: list[set[int]], only_attracts: Bools) -> list[list[int]]:
    group_of = [[atom] for atom in range(len(partners))]
    degree = [0] * len(partners)
    for i, j in links.tolist():
        if group_of[i] is group_of[j]:
            continue
        joined = group_of[i] + group_of[j]
        fits = len(joined) <= CHARGED_SITES or (
            len(joined) == SITES and only_attracts[joined].any() and _is_whole(joined, partners)
        )
        if fits and all(partners[atom].issuperset(joined) for atom in joined):
            degree[i], degree[j] = degree[i] + 1, degree[j] + 1
            for atom in joined:
                group_of[atom] = joined
    found = [
        sorted(group, key=lambda atom: -degree[atom])
        for first, group in enumerate(group_of)
        if first == min(group)
    ]
    for group in found:
        if len(group) == SITES:
            group.sort(key=lambda atom: bool(only_attracts[atom]))
    return found


def _exclusions(members: Ints, solvent_count: int, partners: list[set[int]]) -> tuple[Ints, Ints]:
    general = list(enumerate(members.tolist()))[solvent_count:]
    place = {atom: (group, site) for group, atoms in general for site, atom in enumerate(atoms)}
    starts = [0] * (solvent_count + 1)
    rows: list[tuple[int, int]] = []
    for _, atoms in general:
        masks: Counter[int] = Counter()
        for site, atom in enumerate(atoms):
            for partner in partners[atom] if atom != EMPTY else ():
                other, its_site = place[partner]
                masks[other] |= 1 << SITES * its_site + site
        rows += masks.items()
        starts.append(len(rows))
    return np.array(starts, np.int64), np.array(rows, np.int64).reshape(-1, 2)
