"""The ways to renumber a molecule's atoms that leave it the same molecule, and not its mirror image."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np
from openmm import app

from openmm_tss.arrays import Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.molecules.system.connectivity import Graph, connected_to, neighbour_lists
from openmm_tss.molecules.system.isomers import Dihedral, is_cis

_MOST_STEPS = 300_000
_STABLE_PYRAMIDS = ("P", "S")


def every_atom_has_a_like(topology: app.Topology, molecule: Ints) -> bool:
    colours = _colours(neighbour_lists(topology, molecule), [atom.element for atom in topology.atoms()])
    return min(Counter(colours.values()).values(), default=0) > 1


def images(
    topology: app.Topology,
    positions: Floats,
    molecule: Ints,
    marked: Sequence[int],
    stiff: Collection[Dihedral] = (),
) -> Ints:
    """Every distinct place that the symmetries of a whole molecule take the marked atoms to, theirs first.

    None turns one of the `stiff` dihedrals from cis to trans, or inverts a centre, since no simulation would.
    """
    whole = neighbour_lists(topology, molecule)
    elements = [atom.element for atom in topology.atoms()]
    colours = _colours(whole, elements)
    sizes = Counter(colours.values())
    if all(sizes[colours[atom]] == 1 for atom in marked):
        return np.array([marked])
    graph = _without_twins(whole, colours, marked)
    centres = [neighbours for neighbours in graph.values() if len(neighbours) == 4]
    pyramids = (atom for atom in graph if len(whole[atom]) == len(graph[atom]) == 3)
    centres += [[atom, *graph[atom]] for atom in pyramids if elements[atom].symbol in _STABLE_PYRAMIDS]
    hands = _handedness(positions, centres)
    sides = {each: is_cis(positions, each) for each in stiff if all(atom in graph for atom in each)}
    found = {
        tuple(image[atom] for atom in marked)
        for image in _automorphisms(graph, colours, marked[0])
        if (_handedness(positions, [[image[atom] for atom in each] for each in centres]) == hands).all()
        and all(is_cis(positions, [image[atom] for atom in each]) == cis for each, cis in sides.items())
    }
    return np.array([tuple(marked), *sorted(found - {tuple(marked)})])


def _colours(graph: Graph, elements: Sequence[app.Element]) -> dict[int, int]:
    """Atoms of different colours are not equivalent."""
    colours = {atom: int(elements[atom].atomic_number) for atom in graph}
    while True:
        views = {atom: (colours[atom], *sorted(colours[other] for other in graph[atom])) for atom in graph}
        numbers = {view: number for number, view in enumerate(sorted(set(views.values())))}
        if len(numbers) == len(set(colours.values())):
            return colours
        colours = {atom: numbers[view] for atom, view in views.items()}


def _without_twins(graph: Graph, colours: Mapping[int, int], marked: Collection[int]) -> Graph:
    """Like atoms that end on one atom, as in CH₂ or CF₃, multiply the symmetries and move nothing else."""
    ends = {atom: (graph[atom][0], colours[atom]) for atom in graph if len(graph[atom]) == 1}
    counts, needed = Counter(ends.values()), {colours[atom] for atom in marked}
    twins = {atom for atom, end in ends.items() if counts[end] > 1 and colours[atom] not in needed}
    return {atom: [n for n in graph[atom] if n not in twins] for atom in graph if atom not in twins}


def _handedness(positions: Floats, tetrahedra: Sequence[Sequence[int]]) -> Floats:
    corners = positions[np.array(tetrahedra, np.int64).reshape(-1, 4)]
    return np.asarray(np.sign(np.linalg.det(corners[:, 1:] - corners[:, :1])))


def _automorphisms(graph: Graph, colours: Mapping[int, int], root: int) -> Iterator[dict[int, int]]:
    order = connected_to(root, graph)
    partial = [{root: atom} for atom in graph if colours[atom] == colours[root]]
    for _ in range(_MOST_STEPS):
        if not partial:
            return
        if len(image := partial.pop()) == len(order):
            yield image
            continue
        atom = order[len(image)]
        free = set.intersection(*(set(graph[image[other]]) for other in graph[atom] if other in image))
        partial += [image | {atom: to} for to in free - set(image.values()) if colours[to] == colours[atom]]
    raise InputError("the molecule has too many symmetries to count. Use --set restraint.kind=harmonic.")
