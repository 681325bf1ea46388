"""The site from the given pose, and a restraint from a short stretch of dynamics in it."""

import itertools
from collections.abc import Sequence

import numpy as np
import openmm
from openmm import app
from scipy.spatial import KDTree

from openmm_tss.alchemy.restraints.forms import (
    WALL_STIFFNESS,
    Boresch,
    Tether,
    bend_angles,
    boresch_coordinates,
    boresch_offsets,
)
from openmm_tss.alchemy.restraints.symmetry import every_atom_has_a_like, images
from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.molecules.system.box import face_distance
from openmm_tss.molecules.system.connectivity import connected_to, neighbour_lists
from openmm_tss.molecules.system.elements import is_hydrogen
from openmm_tss.molecules.system.isomers import stiff_bonds

# Lengths are in nm, and stiffnesses in kJ/mol per nm² or rad².
_LINING, ROOM = 0.6, 0.4
_LARGEST_HOST, _CENTRED = 400, 0.3
_TETHER_STIFFNESS = 4000.0
_SOFTEST = np.array([800.0, 100.0, 100.0, 40.0, 40.0, 40.0])
_STIFFEST = np.array([4000.0, 320.0, 320.0, 320.0, 320.0, 320.0])
# With the softest spring, a straight angle is then 12 kT away. A dihedral's force diverges there.
LEAST_BEND = np.radians(45)
LEAST_REACH, _MOST_OF_BOX = 0.3, 0.4
_LIGAND_TRIPLES, _RECEPTOR_TRIPLES = 12, 60


def heavy_atoms(topology: app.Topology, atoms: Ints) -> Ints:
    """Or all of them, if none is heavy."""
    every = list(topology.atoms())
    heavy = atoms[[every[atom].element is not None and not is_hydrogen(every[atom]) for atom in atoms]]
    return heavy if len(heavy) else atoms


def is_symmetric_host(topology: app.Topology, positions: Floats, receptor: Ints, ligand: Ints) -> bool:
    """One small molecule with a symmetry that moves all its atoms, and with the ligand at its centre."""
    host, guest = heavy_atoms(topology, receptor), heavy_atoms(topology, ligand)
    if len(receptor) > _LARGEST_HOST or not (graph := neighbour_lists(topology, receptor)):
        return False
    if np.linalg.norm(positions[host].mean(axis=0) - positions[guest].mean(axis=0)) > _CENTRED:
        return False
    return len(connected_to(int(host[0]), graph)) == len(graph) and every_atom_has_a_like(topology, receptor)


def find_site(
    topology: app.Topology, positions: Floats, receptor: Ints, ligand: Ints, whole: bool, radius: float | None
) -> Tether:
    """Its centre is that of the `whole` receptor, or of the atoms that line the pocket."""
    lining, guest = heavy_atoms(topology, receptor), heavy_atoms(topology, ligand)
    gaps = KDTree(positions[guest]).query(positions[lining])[0]
    if gaps.min() > _LINING:
        raise InputError(
            f"the ligand is {gaps.min():.2f} nm from the nearest atom of the receptor. Supply it in its "
            "bound pose, in the receptor's frame of coordinates."
        )
    lining = lining if whole else lining[gaps <= _LINING]
    distance = float(np.linalg.norm(positions[lining].mean(axis=0) - positions[guest].mean(axis=0)))
    if radius is not None and radius < distance:
        raise InputError(
            f"the ligand starts {distance:.2f} nm from the centre of the site, which is outside the "
            f"restraint.site_radius of {radius:g} nm."
        )
    return Tether(lining, guest, radius or round(distance + ROOM, 2), WALL_STIFFNESS)


def fit_tether(site: Tether, distances: Floats, flat_bottom: bool, thermal_energy: float) -> Tether:
    """About as wide as the bound ligand's own motion."""
    if flat_bottom:
        return Tether(site.receptor, site.ligand, float(np.quantile(distances, 0.9)), _TETHER_STIFFNESS)
    stiffness = 3 * thermal_energy / max(float(np.mean(distances**2)), 1e-9)
    return Tether(site.receptor, site.ligand, 0.0, min(stiffness, _TETHER_STIFFNESS))


def candidate_anchors(topology: app.Topology, positions: Floats, receptor: Ints, ligand: Ints) -> Ints:
    """Chains of six: three bonded atoms of the receptor (of its backbone, if any), then of the ligand."""
    atoms, guest = list(topology.atoms()), heavy_atoms(topology, ligand)
    host, centre = heavy_atoms(topology, receptor), positions[guest].mean(axis=0)
    residues = {atoms[atom].residue for atom in host if atoms[atom].name == "CA"}
    backbone = host[
        [atoms[atom].residue in residues and atoms[atom].name in ("N", "CA", "C") for atom in host]
    ]

    def nearest_triples(chosen: Ints, count: int) -> list[tuple[int, int, int]]:
        graph = neighbour_lists(topology, chosen)
        triples = [(a, b, c) for b in graph for a, c in itertools.permutations(graph[b], 2)]
        # An atom at the end of a chain turns with a torsion.
        triples.sort(
            key=lambda triple: (
                any(len(graph[atom]) == 1 for atom in triple),
                np.linalg.norm(positions[list(triple)] - centre, axis=1).sum(),
            )
        )
        return triples[:count]

    outer = nearest_triples(backbone, _RECEPTOR_TRIPLES) or nearest_triples(host, _RECEPTOR_TRIPLES)
    pairs = itertools.product(outer, nearest_triples(guest, _LIGAND_TRIPLES))
    return np.array([(*first, *second) for first, second in pairs], np.int64).reshape(-1, 6)


def are_sound(links: Floats, box: Floats) -> Bools:
    """No three anchors in a row are near a line, and no link could be taken for its periodic image."""
    lengths = np.linalg.norm(links, axis=-1)
    bent = (np.abs(bend_angles(links) - np.pi / 2) <= np.pi / 2 - LEAST_BEND).all(axis=-1)
    return np.asarray(bent & (lengths[..., 2] >= LEAST_REACH) & (lengths.max(axis=-1) <= longest_link(box)))


def longest_link(box: Floats) -> float:
    return _MOST_OF_BOX * max(face_distance(box), float(box.diagonal().min()))


def fit_boresch(links: Floats, candidates: Ints, box: Floats, thermal_energy: float) -> Boresch | None:
    """The steadiest sound candidate, held where it was in its most typical frame.

    `links` is by frame and candidate. A mean would not do for the centres: between two poses it is neither.
    """
    coordinates, sound = boresch_coordinates(links), are_sound(links, box)
    if not sound.any():
        return None
    means = coordinates.mean(axis=0)
    means[:, 3:] = np.angle(np.exp(1j * coordinates[..., 3:]).mean(axis=0))
    squares = boresch_offsets(coordinates, means) ** 2
    variances = squares.mean(axis=0) + thermal_energy / _STIFFEST
    # The logarithm of the volume that the ligand roams, with a price on frames that were not sound.
    jacobians = means[:, 0] ** 2 * np.sin(means[:, 1:3]).prod(axis=1).clip(min=1e-9)
    scores = np.log(variances).sum(axis=1) / 2 + np.log(jacobians) + 10 * (1 - sound.mean(axis=0))
    best = int(np.where(sound.any(axis=0), scores, np.inf).argmin())
    frame = np.where(sound[:, best], (squares[:, best] / variances[best]).sum(axis=1), np.inf).argmin()
    stiffness = np.maximum(thermal_energy / variances[best], _SOFTEST)
    return Boresch(candidates[best][None], coordinates[frame, best], stiffness)


def anchor_images(
    system: openmm.System,
    topology: app.Topology,
    positions: Floats,
    candidates: Ints,
    host: Ints | None,
    ligand: Ints,
) -> list[list[list[int]]]:
    """For the receptor and for the ligand: the atoms among the candidates, then each image of them.

    Only a symmetric `host` has images that lie in the same site.
    """
    if not len(candidates):
        return []
    outer, inner = np.unique(candidates[:, :3]).tolist(), np.unique(candidates[:, 3:]).tolist()
    stiff = [each for bond in stiff_bonds(system, topology).values() for each in bond]
    return [
        [outer] if host is None else images(topology, positions, host, outer, stiff).tolist(),
        images(topology, positions, ligand, inner, stiff).tolist(),
    ]


def equivalent_poses(anchors: Sequence[int], tables: Sequence[Sequence[Sequence[int]]]) -> Ints:
    """The anchors, then their distinct images in the tables of `anchor_images`."""
    halves = [
        dict.fromkeys(tuple(row[table[0].index(atom)] for atom in triple) for row in table)
        for triple, table in zip((anchors[:3], anchors[3:]), tables, strict=True)
    ]
    return np.array([(*outer, *inner) for outer, inner in itertools.product(*halves)])
