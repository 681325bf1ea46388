"""A hybrid's energies at many rungs. The work is done once for each edge that they lie on."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import openmm
from scipy.special import erf, erfc

from openmm_tss.alchemy.clashes import NO_CEILING, Ceiling
from openmm_tss.alchemy.window_energies import lengths_of
from openmm_tss.arrays import Floats, Ints
from openmm_tss.kernels.bonded import Terms
from openmm_tss.kernels.direct_space.interactions import COULOMB
from openmm_tss.kernels.direct_space.soft_core import ELECTROSTATICS, STERICS, contacts
from openmm_tss.kernels.hybrid.potentials import EDGE, branch_contacts, branch_pair_energies
from openmm_tss.kernels.hybrid.reading import NO_BOX, Branches, ChargeChange
from openmm_tss.kernels.local.forces import LocalForces
from openmm_tss.kernels.mesh.pme import Mesh
from openmm_tss.kernels.reading import box_of, mesh_parameters
from openmm_tss.kernels.reference_terms import ReferenceTerms
from openmm_tss.kernels.small_systems.generalized_born import add_generalized_born
from openmm_tss.molecules.system.forces import nonbonded_force
from openmm_tss.molecules.system.plain import forces_of, masses_of


class HybridEnergies:
    """The energy above the hub's, in kJ/mol. The hub's own is never formed, and so costs no precision."""

    burst: LocalForces | None = None

    def __init__(self, system: openmm.System, rungs: Sequence[Mapping[str, float]]) -> None:
        branches = self._branches = Branches(system)
        columns = np.array([[rung[name] for name in (EDGE, STERICS, ELECTROSTATICS)] for rung in rungs])
        self._edges, self._scales = columns[:, 0].round().astype(np.int64), columns[:, 1:]
        self.soft_core_atoms = max(len(edge.pairs.changed) for edge in branches.edges)
        self._by_sterics = [edge.scaled(1.0, 0.0) for edge in branches.edges]
        self._by_charges = [edge.scaled(0.0, 1.0) for edge in branches.edges]
        self._unused = np.zeros((system.getNumParticles(), 3))
        maps = forces_of(system, openmm.CustomCompoundBondForce)
        self._maps = ReferenceTerms(maps, masses_of(system).tolist()) if maps else None
        self._tails, self._mesh = np.zeros(len(branches.edges)), None
        if branches.periodic:
            self._mesh = Mesh(
                system.getNumParticles(), *mesh_parameters(nonbonded_force(system), box_of(system))
            )
            tail = ReferenceTerms(forces_of(system, openmm.CustomVolumeForce), [1.0])
            for edge in range(len(self._tails)):
                tail.set_parameters({EDGE: edge, STERICS: 1.0})
                self._tails[edge] = tail.energy(box=np.eye(3))

    def __call__(self, positions: Floats, box: Floats, rungs: Ints, ceiling: Ceiling = NO_CEILING) -> Floats:
        edges, scales = self._edges[rungs], self._scales[rungs]
        branches, energies = self._branches, np.zeros(len(edges))
        box = box if branches.periodic else NO_BOX
        mesh = self.burst.mesh if self.burst else self._mesh
        hub = mesh.spectrum(positions, branches.hub_charges, box) if mesh and scales[:, 1].any() else None
        own_edge, at_own_rung = self._edges[ceiling.rung], 0.0
        for index in sorted(np.unique(edges).tolist(), key=lambda index: index != own_edge):
            edge, chosen = branches.edges[index], np.flatnonzero(edges == index)
            sterics, charges = scales[chosen, 0], scales[chosen, 1]
            pairs = edge.pairs._replace(partners=self._near(edge.pairs.partners, positions))
            couplings = np.append(sterics, self._scales[ceiling.rung, 0])
            found, linear = branch_pair_energies(pairs, *branch_contacts(pairs, positions, box), couplings)
            at_own_rung = found[-1] if index == own_edge else at_own_rung
            found = ceiling.applied(found[:-1], at_own_rung)
            tail = self._tails[index] / box.diagonal().prod()
            found += sterics * (self._sum(self._by_sterics[index], positions) + tail)
            if charges.any():
                linear += self._sum(self._by_charges[index], positions) + self._map(index, positions, box)
                by_hub, by_itself = self._coulomb(edge.charges, hub, positions, box)
                found += charges * (linear + by_hub + charges * by_itself)
            energies[chosen] = found
        if branches.has_implicit_solvent:
            energies += [
                self._solvation(edge, scale, positions) for edge, scale in zip(edges, scales, strict=True)
            ]
        return energies

    def particles(self, rung: int) -> Floats:
        edge, (sterics, electrostatics) = self._branches.edges[self._edges[rung]], self._scales[rung]
        tip, hub, grown = edge.pairs.parameters[:, :2], edge.pairs.parameters[:, 2:], edge.pairs.grown
        lennard_jones = np.where(grown[:, None], tip * (1, sterics), hub + electrostatics * (tip - hub))
        charges = self._branches.hub_charges + electrostatics * edge.charges.change
        return np.column_stack([charges, lennard_jones, grown * edge.pairs.softness * (1 - sterics)])

    def _near(self, atoms: Ints, positions: Floats) -> Ints:
        return self.burst.within_cutoff(atoms, positions) if self.burst else atoms

    def _sum(self, bonded: list[tuple[Callable[..., float], Terms]], positions: Floats) -> float:
        return sum(kernel(*terms, positions, self._unused) for kernel, terms in bonded)

    def _map(self, edge: int, positions: Floats, box: Floats) -> float:
        if self._maps is None:
            return 0.0
        self._maps.set_parameters({EDGE: edge, ELECTROSTATICS: 1.0})
        return self._maps.add_forces(positions, box, self._unused)

    def _solvation(self, edge: int, scales: Floats, positions: Floats) -> float:
        """Born radii are not polynomial in the sterics, so this alone is done for every rung."""
        atoms, model = self._branches.implicit_solvent(edge, scales[0], scales[1])
        return add_generalized_born(model, positions[atoms], self._unused)

    def _coulomb(
        self, terms: ChargeChange, of_hub: Any, positions: Floats, box: Floats
    ) -> tuple[float, float]:
        """The energy is exactly quadratic in the scale of the change: these are its two coefficients."""
        change, atoms, partners, place, excluded, excluded_pairs = terms
        if not len(atoms):
            return 0.0, 0.0
        mesh, hub = self._mesh, self._branches.hub_charges
        pairs, vectors = contacts(
            atoms, self._near(partners, positions), self._branches.cutoff, positions, box
        )
        counted = ~excluded[place[pairs[:, 0]], place[pairs[:, 1]]]
        first, second, r = *pairs[counted].T, lengths_of(vectors[counted])
        potentials = change[first] * (erfc(mesh.alpha * r) if mesh else 1.0) / r
        linear, quadratic = COULOMB * potentials @ hub[second], COULOMB * potentials @ change[second] / 2
        if mesh is None:
            return float(linear), float(quadratic)
        # An atom's pair with itself is in this sum too, and gives the self energy.
        first, second = excluded_pairs
        r = lengths_of(positions[first] - positions[second])
        potentials = -COULOMB * change[first] * erf(mesh.alpha * r) / r
        sums: Any = self.burst.mesh if self.burst else mesh
        of_change, volume = sums.spectrum(positions, change, box), box.diagonal().prod()
        linear += potentials @ hub[second] + sums.interaction(of_hub, of_change)
        linear += mesh.background(hub.sum(), change.sum(), volume)
        quadratic += (potentials @ change[second] + sums.interaction(of_change, of_change)) / 2
        quadratic += mesh.background(change.sum(), change.sum(), volume) / 2
        return float(linear), float(quadratic)
