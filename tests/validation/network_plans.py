"""Real series are planned as connected networks whose edges are small.

python tests/validation/network_plans.py --data FOLDER [--no-poses] [NAME ...]

FOLDER holds NAME/ligands.sdf, and NAME/edges.csv with OpenFE's edges. A change is both ligands' heavy atoms
outside a star's core, and medians are over each network's lightest spanning tree. An edge of that tree is
large if it changes over 10 atoms. It is so by rings alone if no match of whole rings would be small,
whatever its poses and chemistry, and a match of parts of rings would change at most 10.
"""

import argparse
import csv
import sys
import time
from itertools import combinations
from pathlib import Path

import numpy as np
from rdkit import Chem
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree, shortest_path
from scipy.spatial.distance import cdist

sys.path.insert(0, str(Path(__file__).parents[1]))

from support.cores import broken_rules

from openmm_tss.molecules.ligands.chemistry import read_ligand
from openmm_tss.molecules.networks.planning import plan_network
from openmm_tss.molecules.networks.search import best_core
from openmm_tss.molecules.networks.shapes import Shape
from openmm_tss.molecules.networks.stars import branch_sizes
from openmm_tss.molecules.reading.sdf import distinct_names, read_entries
from openmm_tss.molecules.record import Record

SMALL, LARGE, SECONDS = 3, 10, 10.0


def molecules_in(folder):
    entries = read_entries(folder / "ligands.sdf", Record())
    names = distinct_names(entries, Record())
    return {name: read_ligand(entry, Record()).molecule for name, entry in zip(names, entries, strict=True)}


def matrix_of(names, edges):
    """One more than the least change between two ligands, or zero for no edge."""
    matrix = np.full((len(names), len(names)), np.inf)
    for first, second, change in edges:
        ends = tuple(sorted((names.index(first), names.index(second))))
        matrix[ends] = min(matrix[ends], change + 1)
    return np.where(np.isfinite(matrix), matrix, 0)


def lightest_tree(names, edges):
    tree = minimum_spanning_tree(matrix_of(names, edges)).toarray()
    return [(names[a], names[b], int(tree[a, b]) - 1) for a, b in np.argwhere(tree)]


def edges_of(stars, molecules):
    return [
        (first, second, ours + theirs)
        for star in stars
        for (first, ours), (second, theirs) in combinations(
            zip(star.names, branch_sizes(star, molecules), strict=True), 2
        )
    ]


def count_parts(names, stars):
    edges = [(star.names[0], name, 0) for star in stars for name in star.names[1:]]
    return connected_components(matrix_of(names, edges), directed=False)[0]


def published_edges(folder):
    if not (folder / "edges.csv").exists():
        return []
    with (folder / "edges.csv").open(encoding="utf-8") as file:
        return [
            (row["from"], row["to"], int(row["heavy_atoms_removed"]) + int(row["heavy_atoms_added"]))
            for row in csv.DictReader(file)
        ]


def change_with_broken_rings(first, second):
    """That of the largest connected set of heavy atoms that lie on each other, with no rule about rings."""
    pair = [Chem.RemoveAllHs(each) for each in (first, second)]
    apart = cdist(*(each.GetConformer().GetPositions() / 10 for each in pair))
    rows = np.array(linear_sum_assignment(np.minimum(apart, 0.2) ** 2))
    rows = rows[:, apart[rows[0], rows[1]] < 0.2]
    bonds = [Chem.GetAdjacencyMatrix(each)[np.ix_(row, row)] for each, row in zip(pair, rows, strict=True)]
    largest = np.bincount(connected_components(bonds[0] * bonds[1])[1], minlength=1).max()
    return sum(apart.shape) - 2 * largest


def change_with_whole_rings(first, second):
    shapes = Shape(first), Shape(second)
    gains = np.where(np.outer(*(~each.is_hydrogen for each in shapes)), 1.0, -np.inf)
    return sum(len(each.heavy) for each in shapes) - 2 * best_core(*shapes, gains).shape[1]


def check(folder, same_frame):
    molecules = molecules_in(folder)
    names, start = list(molecules), time.process_time()
    network = plan_network(molecules, same_frame)
    seconds, stars = time.process_time() - start, network.stars
    edges, published = edges_of(stars, molecules), published_edges(folder)
    tree = lightest_tree(names, edges)
    theirs = lightest_tree(sorted({name for edge in published for name in edge[:2]}), published)
    median, their_median = (np.median([edge[2] for edge in each] or [np.nan]) for each in (tree, theirs))
    tips = sum(len(star.names) for star in stars)
    bridges = sum(count_parts(names, [each for each in stars if each is not star]) > 1 for star in stars)
    diameter = shortest_path(matrix_of(names, edges), directed=False, unweighted=True).max()
    large = [(molecules[first], molecules[second]) for first, second, change in tree if change > LARGE]
    by_rings = sum(
        change_with_broken_rings(*pair) <= LARGE < change_with_whole_rings(*pair) for pair in large
    )
    cycles = tips - len(stars) - len(names) + 1
    print(
        f"| {folder.name} | {len(names)} | {median:g} | {their_median:g} | {len(stars)} | {tips} | "
        f"{cycles} | {bridges} | {diameter:g} | {len(large)} | {by_rings} | {seconds:.2f} |",
        flush=True,
    )
    faults = [
        f"{'/'.join(star.names)}: {fault}"
        for star in stars
        for fault in broken_rules([molecules[name] for name in star.names], star.core)
    ]
    faults += ["not connected"] * (count_parts(names, stars) > 1) + ["too slow"] * (seconds > SECONDS)
    for fault in faults:
        print(f"    MISSED: {fault}")
    return not faults, median <= SMALL


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--no-poses", action="store_true", help="plan as for hydration")
    parser.add_argument("names", nargs="*")
    options = parser.parse_args()
    folders = [options.data / name for name in options.names] or sorted(
        path.parent for path in options.data.glob("*/ligands.sdf")
    )
    print(
        "| Target | Ligands | Median change | OpenFE's | Stars | Tips | Cycles | Bridges | Diameter | Large "
        f"| By rings | Seconds |\n{'|---' * 12}|"
    )
    sound, small = np.array([check(folder, not options.no_poses) for folder in folders]).reshape(-1, 2).T
    print(f"{sound.sum()} of {len(folders)} are sound, and {small.sum()} have a median of at most {SMALL}.")
    sys.exit(0 if sound.all() and 2 * small.sum() > len(folders) else 1)
