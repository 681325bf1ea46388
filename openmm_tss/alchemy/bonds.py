"""Bonds as a graph, and the walk along them."""

from collections.abc import Mapping, Sequence

from openmm import app

from openmm_tss.arrays import Ints

Graph = Mapping[int, Sequence[int]]


def bond_graph(topology: app.Topology, atoms: Ints | None = None) -> dict[int, list[int]]:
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
