"""Energies of one configuration at many rungs, for a small part of the cost of one evaluation each."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import openmm
from scipy.special import erf, erfc

from openmm_tss.alchemy.clashes import NO_CEILING, Ceiling
from openmm_tss.arrays import Floats, Ints
from openmm_tss.kernels.bonded import add_torsions
from openmm_tss.kernels.direct_space.interactions import COULOMB
from openmm_tss.kernels.direct_space.soft_core import (
    ELECTROSTATICS,
    SOFTNESS,
    STERICS,
    SoftCore,
    contacts,
    soft_core_energies,
)
from openmm_tss.kernels.local.forces import LocalForces
from openmm_tss.kernels.lowered_barriers import lowering, lowering_slopes, read_lowered
from openmm_tss.kernels.mesh.pme import Mesh
from openmm_tss.kernels.reading import NotCoveredError, parameter_defaults, read_nonbonded, read_soft_core
from openmm_tss.kernels.reference_terms import ReferenceTerms

SLOPES = (ELECTROSTATICS, STERICS)
# The slope in the steric coupling is a central difference of smooth terms in double precision.
_NUDGES = np.array([-1e-6, 1e-6])


class WindowEnergies:
    """The part of a decoupling System's energy that differs between rungs, in kJ/mol.

    The rest is never formed, so the size of the total energy costs no precision.
    """

    burst: LocalForces | None = None

    def __init__(self, system: openmm.System, rungs: Sequence[Mapping[str, float]]) -> None:
        nonbonded = read_nonbonded(system)
        if ELECTROSTATICS not in nonbonded.charge_offsets:
            raise NotCoveredError(f"none of its charges follows {ELECTROSTATICS}")
        self._interactions = nonbonded.interactions
        self._fixed_charges, self._scaled_charges = (
            nonbonded.base_charges,
            nonbonded.charge_offsets[ELECTROSTATICS],
        )
        self._fixed_atoms, self._scaled_atoms = (
            np.flatnonzero(self._fixed_charges),
            np.flatnonzero(self._scaled_charges),
        )
        # The atoms of co-alchemical waters, which take up a solute's charge, have a fixed charge as well.
        self._waters = np.intersect1d(self._scaled_atoms, self._fixed_atoms)
        self._solute = np.setdiff1d(self._scaled_atoms, self._waters)
        self._internal_pairs = self._solute[np.array(np.triu_indices(len(self._solute), 1))]
        excluded = nonbonded.exceptions.atoms
        both_ways = np.vstack([excluded, excluded[:, ::-1], np.column_stack([self._waters] * 2)])
        self._water_exclusions = both_ways[np.isin(both_ways[:, 0], self._waters)].T
        self._mesh = Mesh(system.getNumParticles(), nonbonded.interactions.alpha, nonbonded.mesh_shape)
        self._soft_cores = [terms for terms in map(read_soft_core, system.getForces()) if terms is not None]
        self.soft_core_atoms = sum(len(terms.solute) for terms in self._soft_cores)
        self._softness = parameter_defaults(system)[SOFTNESS]
        self._charge_scales = np.array([rung[ELECTROSTATICS] for rung in rungs])
        self._couplings = np.array([rung[STERICS] for rung in rungs])
        self._lowered = [terms for terms in map(read_lowered, system.getForces()) if terms is not None]
        self._lowerings = lowering(self._charge_scales, self._couplings)
        self._lennard_jones = nonbonded.sigma, nonbonded.epsilon
        self._unused = np.zeros((system.getNumParticles(), 3))

        tail = ReferenceTerms(
            [f for f in system.getForces() if isinstance(f, openmm.CustomVolumeForce)], [1.0]
        )
        self._tails, self._nudged_tails = np.zeros(len(rungs)), np.zeros((len(rungs), len(_NUDGES)))
        for index, rung in enumerate(rungs):
            tail.set_parameters(rung)
            self._tails[index] = tail.energy(box=np.eye(3))
            for side, nudge in enumerate(_NUDGES.tolist()):
                tail.set_parameters({STERICS: rung[STERICS] + nudge})
                self._nudged_tails[index, side] = tail.energy(box=np.eye(3))

    def __call__(self, positions: Floats, box: Floats, rungs: Ints, ceiling: Ceiling = NO_CEILING) -> Floats:
        energies = self._tails[rungs] / box.diagonal().prod()
        if self._lowered:
            energies += self._lowerings[rungs] * self._levelling(positions)
        couplings = self._couplings[np.append(rungs, ceiling.rung)]
        for terms in self._soft_cores_near(positions):
            sterics = soft_core_energies(terms, couplings, self._softness, positions, box)
            energies += ceiling.applied(sterics[:-1], sterics[-1])
        scales = self._charge_scales[rungs]
        if len(self._scaled_atoms) and scales.any():
            linear, quadratic = self._coulomb_coefficients(positions, box)
            energies += scales * (linear + scales * quadratic)
        return energies

    def with_slopes(self, positions: Floats, box: Floats, rung: int) -> tuple[Floats, Floats]:
        """The energy at every rung, with no ceiling, and its derivatives by SLOPES at one of them."""
        couplings = np.concatenate([self._couplings, self._couplings[rung] + _NUDGES])
        sterics = np.concatenate([self._tails, self._nudged_tails[rung]]) / box.diagonal().prod()
        for terms in self._soft_cores_near(positions):
            sterics += soft_core_energies(terms, couplings, self._softness, positions, box)
        linear, quadratic = self._coulomb_coefficients(positions, box) if len(self._scaled_atoms) else (0, 0)
        scales = self._charge_scales
        slopes = np.array(
            [linear + 2 * scales[rung] * quadratic, (sterics[-1] - sterics[-2]) / np.ptp(_NUDGES)]
        )
        energies, levelling = sterics[: len(scales)], self._levelling(positions)
        energies += scales * (linear + scales * quadratic) + self._lowerings * levelling
        return energies, slopes + levelling * lowering_slopes(scales[rung], self._couplings[rung])

    def particles(self, rung: int) -> Floats:
        (sigma, epsilon), coupling = self._lennard_jones, self._couplings[rung]
        weights, softening = np.ones(len(sigma)), np.zeros(len(sigma))
        for terms in self._soft_cores:
            sigma = terms.inverse_sigma2.diagonal()[terms.types] ** -0.5
            epsilon = terms.epsilon.diagonal()[terms.types]
            weights[terms.solute], softening[terms.solute] = coupling, self._softness * (1 - coupling)
        charges = self._fixed_charges + self._charge_scales[rung] * self._scaled_charges
        return np.column_stack([charges, sigma / 2, weights * np.sqrt(epsilon), softening])

    def _levelling(self, positions: Floats) -> float:
        return sum(add_torsions(*terms, positions, self._unused) for terms in self._lowered)

    def _near(self, atoms: Ints, positions: Floats) -> Ints:
        return self.burst.within_cutoff(atoms, positions) if self.burst else atoms

    def _soft_cores_near(self, positions: Floats) -> list[SoftCore]:
        return [terms._replace(others=self._near(terms.others, positions)) for terms in self._soft_cores]

    def _coulomb_coefficients(self, positions: Floats, box: Floats) -> tuple[float, float]:
        """The Ewald energy is exactly quadratic in the scale of the solute's charges.

        `HybridEnergies` sums the like terms in another order, so sharing them would change a seed's digits.
        """
        mesh, fixed, scaled, alpha = (
            self._mesh,
            self._fixed_charges,
            self._scaled_charges,
            self._interactions.alpha,
        )
        volume = box.diagonal().prod()
        sums: Any = self.burst.mesh if self.burst else mesh
        of_fixed, of_scaled = sums.spectrum(positions, fixed, box), sums.spectrum(positions, scaled, box)

        linear = self._direct(self._solute, self._near(self._fixed_atoms, positions), fixed, positions, box)
        linear += sums.interaction(of_fixed, of_scaled) + mesh.background(fixed.sum(), scaled.sum(), volume)

        first, second = self._internal_pairs
        r = lengths_of(positions[first] - positions[second])
        quadratic = mesh.self_energy(scaled) - COULOMB * np.sum(
            scaled[first] * scaled[second] * erf(alpha * r) / r
        )
        quadratic += (
            sums.interaction(of_scaled, of_scaled) + mesh.background(scaled.sum(), scaled.sum(), volume)
        ) / 2
        if len(waters := self._waters):
            first, second = self._water_exclusions
            r = lengths_of(positions[first] - positions[second])
            linear += self._direct(waters, self._fixed_atoms, fixed, positions, box)
            # This leaves −erf(αr)/r for pairs within a water, and the self energy for an atom with itself.
            unscreened = np.where(first == second, 2 * alpha / np.sqrt(np.pi), 1 / r)
            linear -= COULOMB * np.sum(scaled[first] * fixed[second] * unscreened)
            quadratic += self._direct(self._solute, waters, scaled, positions, box)
            quadratic += self._direct(waters, waters, scaled, positions, box) / 2
        return float(linear), float(quadratic)

    def _direct(self, atoms: Ints, others: Ints, charges: Floats, positions: Floats, box: Floats) -> float:
        """The direct-space energy of the atoms' scaled charges with these charges on the others."""
        if not len(atoms):
            return 0.0
        pairs, vectors = contacts(atoms, others, self._interactions.cutoff, positions, box)
        (first, second), r = pairs.T, lengths_of(vectors)
        terms = self._scaled_charges[first] * charges[second] * erfc(self._interactions.alpha * r) / r
        return float(COULOMB * np.sum(terms[first != second]))


def lengths_of(vectors: Floats) -> Floats:
    """Never zero: a decoupled atom may sit exactly on another."""
    return np.asarray(np.sqrt(np.maximum(np.einsum("ij,ij->i", vectors, vectors), 1e-12)))
