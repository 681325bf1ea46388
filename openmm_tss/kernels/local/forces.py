"""A System's forces on the free atoms of one burst, from only the terms that involve them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.kernels import bonded
from openmm_tss.kernels.bonded import Terms
from openmm_tss.kernels.compiling import lean
from openmm_tss.kernels.direct_space import soft_core
from openmm_tss.kernels.direct_space.soft_core import SoftCoreForces
from openmm_tss.kernels.local.direct_space import LocalDirectSpace
from openmm_tss.kernels.local.mesh import LocalMesh
from openmm_tss.kernels.system_forces import SystemForces
from openmm_tss.kernels.vectors.geometry import dot, plus, row
from openmm_tss.kernels.virtual_sites import pass_on_site_forces
from openmm_tss.kernels.walls import add_wall
from openmm_tss.molecules.system.box import lattice_shifts


class LocalForces:
    """The `changing` atoms are free, and are the only ones whose terms follow the System's parameters.

    No free atom may go further than `reach` from the `centre`. The frozen atoms and the box must not move.
    """

    def __init__(
        self,
        whole: SystemForces,
        positions: Floats,
        box: Floats,
        is_free: Bools,
        changing: Ints,
        centre: Floats,
        reach: float,
    ) -> None:
        self._whole, self._box, self._changing, self._centre = whole, box, changing, centre
        self.free, self.forces = np.flatnonzero(is_free), np.zeros_like(positions)
        self._shifts = -lattice_shifts(positions - centre, box)
        self.shifts = self._shifts[self.free]
        """They take the free atoms to their images nearest the centre."""
        interactions = whole.nonbonded.interactions
        self._cutoff, groups = interactions.cutoff, whole.pair_list.groups
        self.mesh = LocalMesh(whole.mesh, positions, whole.charges, box, self.free, self.shifts)
        self.direct_space = LocalDirectSpace(
            groups, whole.nonbonded, positions, whole.charges, box, is_free, self._shifts, centre, reach
        )

        def involved(terms: Terms) -> Terms:
            kept = _any_of(terms.atoms, is_free)
            return Terms(terms.atoms[kept], terms.values[kept])

        self._terms: list[tuple[Callable[..., float], Terms, tuple[Any, ...]]] = [
            (kernel, own, constants)
            for kernel, terms, constants in whole.terms
            if len((own := involved(terms)).atoms)
        ]
        excluded = whole.unconstrained_exclusions
        self._excluded, self.sites = excluded[_any_of(excluded, is_free)], involved(whole.sites)

        distances = np.where(is_free, 0.0, _nearest_distances(positions + self._shifts - centre, box))
        near = np.flatnonzero(is_near := distances < reach + self._cutoff)
        self._near = near = near[np.argsort(distances[near], kind="stable")]
        self._special_pairs = whole.special_pairs and whole.special_pairs.involving(is_free, is_near)
        attracts = whole.nonbonded.epsilon != 0
        attracts[changing] = True
        self._attracting = near[attracts[near]]
        self._distances, self._attracting_distances = distances[near], distances[self._attracting]
        self._soft_cores = [
            SoftCoreForces(core.terms._replace(others=self.among_near(core.terms.others, reach)))
            for core in whole.soft_cores
        ]

    def forget(self) -> None:
        """Make the next evaluation independent of earlier ones."""
        self.mesh.forget()
        self.direct_space.forget()

    def add(self, positions: Floats, on_frozen: bool = False) -> None:
        """To `forces`, which the caller clears. What acts along a constraint is left out.

        Those on frozen atoms mean nothing, unless asked for: then they are all that the free ones exert
        within the cutoff, and some that do not change.
        """
        whole, forces, box = self._whole, self.forces, self._box
        charges = whole.charges
        self.direct_space.add_forces(positions, charges, forces, on_frozen)
        self.mesh.add_forces(positions, charges, forces)
        bonded.remove_excluded(self._excluded, charges, whole.nonbonded.interactions, positions, forces)
        for kernel, terms, constants in self._terms:
            kernel(*terms, *constants, positions, forces)
        for core in self._soft_cores:
            coupling, softness = whole.parameters[soft_core.STERICS], whole.parameters[soft_core.SOFTNESS]
            core.add(float(coupling), float(softness), positions, box, forces)
        for wall in whole.walls:
            add_wall(*wall, positions, box, forces)
        if self._special_pairs:
            self._special_pairs.add(positions, box, forces)
        if whole.reference_terms:
            whole.reference_terms.add_forces(positions, box, forces)
        if whole.branch:
            count = self._attracting_distances.searchsorted(self._extent(positions) + self._cutoff)
            whole.branch(positions, box, forces, self._attracting[:count])
        if len(self.sites.atoms):
            pass_on_site_forces(*self.sites, positions, forces)

    def within_cutoff(self, atoms: Ints, positions: Floats) -> Ints:
        """Those of the sorted `atoms` that may now interact directly with a changing one."""
        return self.among_near(atoms, self._extent(positions))

    def among_near(self, atoms: Ints, extent: float) -> Ints:
        is_near = np.zeros(len(self.forces), bool)
        is_near[self._near[: self._distances.searchsorted(extent + self._cutoff)]] = True
        return np.asarray(atoms[is_near[atoms]])

    def _extent(self, positions: Floats) -> float:
        return _farthest(positions, self._shifts, self._changing, self._centre)


def _any_of(atoms: Ints, chosen: Bools) -> Bools:
    return np.asarray(np.logical_or.reduce([chosen[column] for column in atoms.T]))


def _nearest_distances(offsets: Floats, box: Floats) -> Floats:
    """Of offsets within the box's rectangular cell. Beyond half its width, another image may be nearer."""
    distances = np.empty(len(offsets))
    _fill_nearest(offsets, box, distances)
    return distances


@lean
def _fill_nearest(offsets: Floats, box: Floats, distances: Floats) -> None:
    a, b, c = row(box, 0), row(box, 1), row(box, 2)
    for atom in range(len(offsets)):
        least = np.inf
        for k in range(-1, 2):
            for j in range(-1, 2):
                d = plus(plus(row(offsets, atom), k, c), j, b)
                d = plus(d, -np.rint(d[0] / a[0]), a)
                least = min(least, dot(d, d))
        distances[atom] = np.sqrt(least)


@lean
def _farthest(positions: Floats, shifts: Floats, atoms: Ints, centre: Floats) -> float:
    largest = 0.0
    for index in range(len(atoms)):
        atom = atoms[index]
        d = plus(plus(row(positions, atom), 1.0, row(shifts, atom)), -1.0, (centre[0], centre[1], centre[2]))
        largest = max(largest, dot(d, d))
    return float(np.sqrt(largest))
