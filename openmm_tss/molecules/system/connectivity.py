"""The graph of bonds, and the molecules that it defines."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import openmm
from numpy.typing import ArrayLike
from openmm import app
from scipy.sparse import csgraph, csr_array
from scipy.spatial import KDTree

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.system.box import NEIGHBOUR_CELLS, lattice_shifts
from openmm_tss.molecules.system.forces import virtual_site_parents

# A single atom of these is a neutral solute, such as argon or united-atom methane.
_NEVER_IONS = (0, 2, 6, 10, 18, 36, 54, 86)
# These bound the cost of gathering a membrane or a large complex.
_MOST_ANCHORS = 30
_SAMPLED_ATOMS = 200
Graph = Mapping[int, Sequence[int]]


@dataclass(frozen=True, eq=False)
class Molecules:
    """`labels` gives each atom's molecule; `is_water` and `is_ion` have one entry per molecule."""

    labels: Ints
    is_water: Bools
    is_ion: Bools

    def __len__(self) -> int:
        return len(self.is_water)

    def atoms(self, molecule: int) -> Ints:
        return np.flatnonzero(self.labels == molecule)


def bond_graph(pairs: ArrayLike, size: int) -> csr_array:
    """The symmetric adjacency matrix of `size` atoms, for scipy.sparse.csgraph."""
    graph = _one_way(pairs, size)
    return graph + graph.T


def reached(graph: csr_array, starts: ArrayLike, depth: float = np.inf, avoiding: ArrayLike = ()) -> Ints:
    """The atoms within `depth` bonds of any start, by paths that keep off the atoms in `avoiding`."""
    open_paths = graph.copy()
    open_paths.data[np.isin(graph.indices, avoiding)] = 0
    open_paths.eliminate_zeros()
    steps = csgraph.dijkstra(open_paths, indices=starts, unweighted=True, limit=depth, min_only=True)
    return np.flatnonzero(np.isfinite(steps))


def links(topology: app.Topology, system: openmm.System | None = None) -> Ints:
    """Pairs of atoms: the covalent bonds, and each virtual site with its first parent."""
    pairs = [(first.index, second.index) for first, second in topology.bonds()]
    if system is not None:
        pairs += [(site, parents[0]) for site, parents in virtual_site_parents(system).items()]
    else:
        for residue in topology.residues():
            atoms = list(residue.atoms())
            pairs += [(atom.index, atoms[0].index) for atom in atoms if atom.element is None]
    return np.array(pairs, dtype=np.int64).reshape(-1, 2)


def find_molecules(topology: app.Topology, system: openmm.System | None = None) -> Molecules:
    return molecules_from(topology, links(topology, system))


def molecules_from(topology: app.Topology, pairs: ArrayLike) -> Molecules:
    atoms = list(topology.atoms())
    count, labels = csgraph.connected_components(bond_graph(pairs, len(atoms)), directed=False)
    numbers = np.array([getattr(atom.element, "atomic_number", 0) for atom in atoms])

    def tally(chosen: Bools) -> Ints:
        return np.bincount(labels[chosen], minlength=count)

    real, oxygens, hydrogens = tally(numbers > 0), tally(numbers == 8), tally(numbers == 1)
    named_water = tally(np.array([atom.residue.name == "HOH" for atom in atoms])) > 0
    # Crystal waters come without hydrogens.
    is_water = (oxygens == 1) & (real == 1 + hydrogens) & ((hydrogens == 2) | (named_water & (real == 1)))
    is_ion = (real == 1) & ~is_water & (tally(~np.isin(numbers, _NEVER_IONS)) == 1)
    return Molecules(labels.astype(np.int64), is_water, is_ion)


def make_whole(positions: Floats, pairs: Ints, box: Floats) -> Floats:
    """Move atoms by lattice vectors until no linked pair straddles the box."""
    if not lattice_shifts(positions[pairs[:, 0]] - positions[pairs[:, 1]], box).any():
        return positions
    count = len(positions)
    labels = csgraph.connected_components(bond_graph(pairs, count), directed=False)[1]
    # One extra node, joined to each molecule's first atom, lets a single search visit them all.
    roots = np.unique(labels, return_index=True)[1]
    rooted = _one_way(np.vstack([pairs, np.column_stack([np.full(len(roots), count), roots])]), count + 1)
    order, parents = csgraph.breadth_first_order(rooted, count, directed=False)
    children = order[1 + len(roots) :]
    shifts = np.zeros_like(positions)
    shifts[children] = lattice_shifts(positions[children] - positions[parents[children]], box)
    for child in children:
        shifts[child] += shifts[parents[child]]
    return positions - shifts


def gather(positions: Floats, molecules: Molecules, chosen: Bools, box: Floats, record: Record) -> Floats:
    """Move each chosen molecule by a lattice vector to where it is closest to the larger ones."""
    labels, sizes = np.unique(molecules.labels[chosen], return_counts=True)
    largest, *others = labels[np.argsort(-sizes, kind="stable")]
    gathered = positions.copy()
    tree = KDTree(positions[molecules.atoms(largest)])
    cells = np.vstack([np.zeros(3), NEIGHBOUR_CELLS]) @ box
    for rank, label in enumerate(others):
        atoms = molecules.atoms(label)
        shifts = lattice_shifts(positions[atoms].mean(axis=0) - tree.data.mean(axis=0), box) + cells
        sample = positions[atoms[:: 1 + len(atoms) // _SAMPLED_ATOMS]]
        gathered[atoms] -= shifts[tree.query(sample - shifts[:, None])[0].min(axis=1).argmin()]
        if rank < _MOST_ANCHORS:
            tree = KDTree(np.vstack([tree.data, gathered[atoms]]))
    if not np.array_equal(gathered, positions):
        record.notes.append("Molecules of the solute were moved to their periodic images nearest each other.")
    return gathered


def _one_way(pairs: ArrayLike, size: int) -> csr_array:
    first, second = np.asarray(pairs, dtype=np.int32).reshape(-1, 2).T
    return csr_array((np.ones(len(first)), (first, second)), shape=(size, size))


def neighbour_lists(topology: app.Topology, atoms: Ints | None = None) -> dict[int, list[int]]:
    """Each atom's neighbours: among all atoms, or among those of `atoms` that are not virtual sites."""
    every = list(topology.atoms())
    chosen = (
        range(len(every)) if atoms is None else [a for a in atoms.tolist() if every[a].element is not None]
    )
    graph: dict[int, list[int]] = {atom: [] for atom in chosen}
    for first, second in topology.bonds():
        if first.index in graph and second.index in graph and second.index not in graph[first.index]:
            graph[first.index].append(second.index)
            graph[second.index].append(first.index)
    return graph


def connected_to(root: int, graph: Graph) -> list[int]:
    """The root and every atom that bonds lead to from it, breadth first."""
    reached = [root]
    for atom in reached:
        reached += [other for other in graph.get(atom, ()) if other not in reached]
    return reached
