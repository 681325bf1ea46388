"""The site that defines the bound state, the restraints that take over from its wall, and their energies.

The energy is (1 − λ)·wall + λ·restraint, so the decoupled ligand feels the restraint alone. The geometry
takes many sets of points at once, with x, y and z on the last axis.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import openmm
from scipy.integrate import quad

from openmm_tss.alchemy.clashes import NO_CEILING, Ceiling
from openmm_tss.alchemy.window_energies import WindowEnergies
from openmm_tss.arrays import Floats, Ints, Snapshot
from openmm_tss.molecules.system.box import lattice_shifts

RESTRAINT = "lambda_restraint"
STANDARD_VOLUME = 1 / 0.602214076  # nm³ per molecule at 1 mol/L.
WALL_STIFFNESS = 2000.0  # kJ/mol/nm².
_BORESCH_TERMS = (
    "distance(p3,p4)",
    "angle(p2,p3,p4)",
    "angle(p3,p4,p5)",
    "dihedral(p1,p2,p3,p4)",
    "dihedral(p2,p3,p4,p5)",
    "dihedral(p3,p4,p5,p6)",
)
_WIDTHS = 10  # A Gaussian is integrated this far.


@dataclass(frozen=True, eq=False)
class Tether:
    """k/2·(r − radius)² beyond the radius, with r between the centres of two groups of atoms."""

    receptor: Ints
    ligand: Ints
    radius: float
    stiffness: float

    def distance(self, positions: Floats, box: Floats) -> float:
        offset = positions[self.ligand].mean(axis=0) - positions[self.receptor].mean(axis=0)
        return float(np.linalg.norm(nearest(offset, box)))

    def energies(self, positions: Floats, box: Floats) -> Floats:
        """Of its one pose."""
        return np.array([self.stiffness / 2 * max(self.distance(positions, box) - self.radius, 0) ** 2])

    def force(self, scale: str = RESTRAINT) -> openmm.Force:
        return _finished(self._bond(scale))

    def wall(self, periodic: bool) -> openmm.Force:
        """Always at full strength."""
        force = self._bond("1")
        force.setName("SiteWall")
        force.setUsesPeriodicBoundaryConditions(periodic)
        return force

    def _bond(self, scale: str) -> openmm.CustomCentroidBondForce:
        force = openmm.CustomCentroidBondForce(
            2, f"({scale})*{self.stiffness / 2!r}*max(distance(g1,g2)-{self.radius!r},0)^2"
        )
        force.addBond(
            [force.addGroup(atoms.tolist(), [1.0] * len(atoms)) for atoms in (self.receptor, self.ligand)]
        )
        return force

    def volume(self, thermal_energy: float) -> float:
        """∫ exp(−U/kT) 4πr² dr, in nm³."""
        radius, width = self.radius, math.sqrt(thermal_energy / self.stiffness)
        beyond = math.sqrt(math.pi / 2) * width * (radius**2 + width**2) + 2 * radius * width**2
        return 4 * math.pi * (radius**3 / 3 + beyond)


@dataclass(frozen=True, eq=False)
class Boresch:
    """k/2·(x − centre)² on the six coordinates of `boresch_coordinates`.

    The first row of `poses` holds the anchors. The others are their images under the molecules' symmetries,
    on which no force acts.
    """

    poses: Ints
    centres: Floats
    stiffness: Floats

    def energies(self, positions: Floats, box: Floats) -> Floats:
        """Of each pose."""
        coordinates = boresch_coordinates(chain_links(positions[self.poses], box))
        return np.asarray(boresch_offsets(coordinates, self.centres) ** 2 @ self.stiffness / 2)

    def force(self) -> openmm.Force:
        squares, definitions = [], []
        for n, (term, centre, stiffness) in enumerate(
            zip(_BORESCH_TERMS, self.centres.tolist(), self.stiffness.tolist(), strict=True)
        ):
            wrapped = f"(d{n}-{math.tau!r}*floor(d{n}/{math.tau!r}+0.5))"
            squares.append(f"{stiffness / 2!r}*{wrapped if n >= 3 else f'd{n}'}^2")
            definitions.append(f"d{n}={term}-({centre!r})")
        force = openmm.CustomCompoundBondForce(
            6, f"{RESTRAINT}*({'+'.join(squares)});{';'.join(definitions)}"
        )
        force.addBond(self.poses[0].tolist())
        return _finished(force)

    def volume(self, thermal_energy: float) -> float:
        """∫ exp(−U/kT) over position and orientation, over 8π², in nm³. No spring is taken to be stiff."""
        centres, widths = self.centres.tolist(), np.sqrt(thermal_energy / self.stiffness).tolist()
        factors = [
            _gaussian_integral(lambda r: r * r, centres[0], widths[0], 0, math.inf),
            *(_gaussian_integral(math.sin, centres[n], widths[n], 0, math.pi) for n in (1, 2)),
            *(_gaussian_integral(lambda _: 1.0, 0, width, -math.pi, math.pi) for width in widths[3:]),
        ]
        return math.prod(factors) / (8 * math.pi**2)


Restraint = Tether | Boresch


class RestrainedEnergies(WindowEnergies):
    def __init__(
        self, site: Tether, restraint: Restraint, system: openmm.System, rungs: Sequence[Mapping[str, float]]
    ) -> None:
        super().__init__(system, rungs)
        self._site, self._restraint = site, restraint
        self._strengths = np.array([rung[RESTRAINT] for rung in rungs])

    def __call__(self, positions: Floats, box: Floats, rungs: Ints, ceiling: Ceiling = NO_CEILING) -> Floats:
        slope = self._slope(positions, box)
        return np.asarray(super().__call__(positions, box, rungs, ceiling) + slope * self._strengths[rungs])

    def with_slopes(self, positions: Floats, box: Floats, rung: int) -> tuple[Floats, Floats]:
        energies, slopes = super().with_slopes(positions, box, rung)
        slope = self._slope(positions, box)
        return energies + slope * self._strengths, np.append(slopes, slope)

    def _slope(self, positions: Floats, box: Floats) -> float:
        return float(self._restraint.energies(positions, box)[0] - self._site.energies(positions, box)[0])


def watch_restraint(site: Tether, restraint: Restraint, positions: Floats, box: Floats) -> Snapshot:
    """The ligand's distance from the site's centre, and whether the restraint's own pose is the nearest."""
    return {
        "site_distance": np.array(site.distance(positions, box)),
        "in_own_pose": np.array(restraint.energies(positions, box).argmin() == 0),
    }


def restrained_path(restraint_steps: int, decoupling: list[dict[str, float]]) -> list[dict[str, float]]:
    """The restraint comes on first, and slowly at the start, where a weak spring already confines much."""
    strengths = (np.linspace(0, 1, restraint_steps + 1)[:-1] ** 3).tolist()
    return [decoupling[0] | {RESTRAINT: strength} for strength in strengths] + [
        rung | {RESTRAINT: 1.0} for rung in decoupling
    ]


def restraint_forces(site: Tether, restraint: Restraint | None) -> list[openmm.Force]:
    """They make ligand and receptor one molecule for OpenMM, so that a volume move keeps the pose."""
    return [site.force(f"1-{RESTRAINT}"), *([restraint.force()] if restraint else [])]


def confinement(restraint: Restraint, thermal_energy: float) -> float:
    """The free energy, in kT, of taking a decoupled ligand from 1 mol/L into the restraint."""
    return math.log(STANDARD_VOLUME / restraint.volume(thermal_energy))


def nearest(offsets: Floats, box: Floats) -> Floats:
    return offsets - lattice_shifts(offsets, box)


def chain_links(points: Floats, box: Floats) -> Floats:
    """The vector from each point of a chain to the next."""
    return nearest(np.diff(points, axis=-2), box)


def bend_angles(links: Floats) -> Floats:
    """At each inner point of a chain."""
    before, after = links[..., :-1, :], links[..., 1:, :]
    return np.asarray(np.arctan2(np.linalg.norm(np.cross(before, after), axis=-1), -_dot(before, after)))


def boresch_coordinates(links: Floats) -> Floats:
    """r, θA, θB, φA, φB and φC of a chain of three receptor atoms and three ligand atoms."""
    lengths, normals = np.linalg.norm(links, axis=-1), np.cross(links[..., :-1, :], links[..., 1:, :])
    sines = lengths[..., 1:-1] * _dot(links[..., :-2, :], normals[..., 1:, :])
    dihedrals = np.arctan2(sines, _dot(normals[..., :-1, :], normals[..., 1:, :]))
    return np.concatenate([lengths[..., 2:3], bend_angles(links)[..., 1:3], dihedrals], axis=-1)


def boresch_offsets(coordinates: Floats, centres: Floats) -> Floats:
    """Dihedrals differ the short way round."""
    offsets = coordinates - centres
    offsets[..., 3:] = (offsets[..., 3:] + np.pi) % (2 * np.pi) - np.pi
    return offsets


def _dot(first: Floats, second: Floats) -> Floats:
    return np.asarray((first * second).sum(axis=-1))


def _finished(force: openmm.Force) -> openmm.Force:
    force.setName("LigandRestraint")
    force.addGlobalParameter(RESTRAINT, 0.0)
    force.setUsesPeriodicBoundaryConditions(True)
    return force


def _gaussian_integral(
    jacobian: Callable[[float], float], centre: float, width: float, low: float, high: float
) -> float:
    limits = max(low, centre - _WIDTHS * width), min(high, centre + _WIDTHS * width)
    return float(quad(lambda x: jacobian(x) * math.exp(-(((x - centre) / width) ** 2) / 2), *limits)[0])
