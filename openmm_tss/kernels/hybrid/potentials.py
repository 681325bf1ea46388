"""The energies that lead from a hybrid's hub along its active edge, as OpenMM expressions and as kernels.

Every term is a difference from the hub, and is zero there. The kernels recognise a force by its expression,
and stored runs hold these strings: never reword one.
"""

from typing import NamedTuple

import numpy as np

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.kernels.compiling import inlined, kernel
from openmm_tss.kernels.direct_space.interactions import COULOMB, switch
from openmm_tss.kernels.direct_space.soft_core import ELECTROSTATICS, SMALLEST_Z, SOFTNESS, STERICS
from openmm_tss.kernels.vectors.geometry import accumulate, difference, dot, nearest_image, row

EDGE = "edge"
_ACTIVE = f"delta({EDGE}-owner)"
MAP = f"{_ACTIVE}*{ELECTROSTATICS}*sign*surface(dihedral(p1,p2,p3,p4),dihedral(p5,p6,p7,p8))"
# A pair with a branch atom grows in with Beutler's soft core. A pair of core atoms changes with the charges,
# so that an atom never shrinks before the charges that it shields have gone.
LENNARD_JONES = (
    f"4*(soft*{STERICS}+(1-soft)*{ELECTROSTATICS})"
    f"*(rootepsilon(kind1,{EDGE})*rootepsilon(kind2,{EDGE})*w*(w-1)-hubepsilon1*hubepsilon2*u*(u-1));"
    f" w=1/max((r/(halfsigma(kind1,{EDGE})+halfsigma(kind2,{EDGE})))^6"
    f"+soft*{SOFTNESS}*(1-{STERICS}),{SMALLEST_Z});"
    f" u=1/max((r/(hubsigma1+hubsigma2))^6,{SMALLEST_Z}); soft=max(grown1,grown2)"
)


def charge_scale(edge: int) -> str:
    """A NonbondedForce cannot read the active edge, so each edge's charges have a parameter of their own."""
    return f"{ELECTROSTATICS}_{edge}"


class Form(NamedTuple):
    word: str
    expression: str
    parameters: tuple[str, ...]
    strengths: tuple[int, ...]
    """The places of the parameters that the energy is linear in."""
    scale: str


def _form(word: str, scale: str, energy: str, parameters: str, *strengths: int) -> Form:
    return Form(word, f"{_ACTIVE}*{scale}*{energy}", tuple(parameters.split()), strengths, scale)


# The barriers between conformations come last, with the charges. Raised earlier, they would freeze a branch
# before the charges had told it which conformation to take.
BONDED = {
    "bond": _form("Bond", STERICS, "k*(r-length)^2/2", "length k", 1),
    "angle": _form("Angle", STERICS, "k*(theta-rest)^2/2", "rest k", 1),
    "torsion": _form("Torsion", ELECTROSTATICS, "k*(1+cos(n*theta-phase))", "n phase k", 2),
    "exception": _form(
        "Bond", ELECTROSTATICS, f"({COULOMB}*q/r+4*epsilon*x*(x-1)); x=(sigma/r)^6", "q sigma epsilon", 0, 2
    ),
}


def _presence(n: str) -> str:
    return f"(1-step(owner{n})+delta({EDGE}-owner{n})*{STERICS})"


def _charge(n: str) -> str:
    return f"(charge{n}+{ELECTROSTATICS}*change(atom{n},{EDGE}))"


def _radius(n: str) -> str:
    return f"(radius{n}+{STERICS}*{GROWTH[0]}(atom{n},{EDGE}))"


GROWTH = ("radiuschange", "scalechange")
IMPLICIT_SOLVENT = "BranchImplicitSolvent"
SOLVATION = COULOMB * (1 / 78.5 - 1)
SURFACE_TENSION = 2.25936
BORN_RADIUS = f"1/(1/own-tanh(psi-0.8*psi^2+4.85*psi^3)/(own+0.009)); psi=I*own; own={_radius('')}-0.009"
DESCREENING = (
    f"{_presence('2')}*step(r+other-own)"
    "*((near-far)/2+(near^2-far^2)*(other^2/r-r)/8+log(far/near)/(4*r)+step(other-r-own)*(1/own-near));"
    f" near=1/max(own,abs(r-other)); far=1/(r+other); own={_radius('1')}-0.009;"
    f" other=({_radius('2')}-0.009)*(scale2+{STERICS}*{GROWTH[1]}(atom2,{EDGE}))"
)
BORN_SELF = (
    f"{_presence('')}*{SURFACE_TENSION}*12.566370614359172*({_radius('')}+0.14)^2*({_radius('')}/B)^6"
    f"+({SOLVATION})*{_charge('')}^2/(2*B)"
)
BORN_PAIR = f"({SOLVATION})*{_charge('1')}*{_charge('2')}/sqrt(r^2+B1*B2*exp(-r^2/(4*B1*B2)))"


class BranchPairs(NamedTuple):
    """The Lennard-Jones terms that one edge adds to the hub."""

    changed: Ints
    partners: Ints
    place: Ints  # Of each atom among the columns of `weights`.
    weights: Floats  # Changed atoms × places: 0 if excluded, and ½ if the pair is met from both ends.
    grown: Bools
    parameters: Floats  # σ/2 and √ε at the tip, then at the hub.
    softness: float
    cutoff: float
    switch_start: float


@kernel
def branch_contacts(terms: BranchPairs, positions: Floats, box: Floats) -> tuple[Ints, Floats]:
    """The pairs within the cutoff. For each: its vector, 4 × weight × switch, and that one's slope / r."""
    a, b, c = row(box, 0), row(box, 1), row(box, 2)
    width = max(terms.cutoff - terms.switch_start, 1e-9)
    room = len(terms.changed) * min(len(terms.partners), int(700 * terms.cutoff**3))
    pairs, rows, found = np.empty((room, 2), np.int64), np.empty((room, 5)), 0
    x, y, z = np.empty(len(terms.partners)), np.empty(len(terms.partners)), np.empty(len(terms.partners))
    for n in range(len(x)):
        x[n], y[n], z[n] = row(positions, terms.partners[n])
    squares = np.empty(len(x))
    for index, atom in enumerate(terms.changed):
        own = row(positions, atom)
        for n in range(len(x)):  # Apart from the rest, so that it is vectorised.
            d = nearest_image((own[0] - x[n], own[1] - y[n], own[2] - z[n]), a, b, c)
            squares[n] = dot(d, d)
        for n in range(len(x)):
            if squares[n] < terms.cutoff**2 and found < room:
                other = terms.partners[n]
                weight = terms.weights[index, terms.place[other]]
                r = max(np.sqrt(squares[n]), 1e-6)
                factor, slope = switch(r, terms.switch_start, 1 / width)
                pairs[found, 0], pairs[found, 1] = atom, other
                d = nearest_image(difference(positions, atom, other), a, b, c)
                rows[found, 0], rows[found, 1], rows[found, 2] = d
                rows[found, 3], rows[found, 4] = 4 * weight * factor, 4 * weight * slope / r
                found += weight > 0
    if found == room > 0:
        rows[0, 3:] = np.nan  # Denser than any matter, so the System has blown up.
    return pairs[:found], rows[:found]


@kernel
def add_branch_pairs(
    terms: BranchPairs, pairs: Ints, rows: Floats, sterics: float, electrostatics: float, forces: Floats
) -> float:
    energy, parameters = 0.0, terms.parameters
    for n in range(len(pairs)):
        i, j, d = pairs[n, 0], pairs[n, 1], row(rows, n)
        if terms.grown[i] or terms.grown[j]:
            scale = sterics * parameters[i, 1] * parameters[j, 1]
            value, slope = _shape(
                dot(d, d), parameters[i, 0] + parameters[j, 0], terms.softness * (1 - sterics)
            )
        else:
            scale = electrostatics
            value, slope = _core_change(parameters, i, j, dot(d, d))
        energy += scale * value * rows[n, 3]
        force = -scale * (slope * rows[n, 3] + value * rows[n, 4])
        accumulate(forces, i, force, d)
        accumulate(forces, j, -force, d)
    return energy


@kernel
def branch_pair_energies(
    terms: BranchPairs, pairs: Ints, rows: Floats, sterics: Floats
) -> tuple[Floats, float]:
    """The branch's energy at each of `sterics`, and the change in the core's at the tip."""
    energies, core, parameters = np.zeros(len(sterics)), 0.0, terms.parameters
    for n in range(len(pairs)):
        i, j, d = pairs[n, 0], pairs[n, 1], row(rows, n)
        if terms.grown[i] or terms.grown[j]:
            strength = rows[n, 3] * parameters[i, 1] * parameters[j, 1]
            z = (dot(d, d) / (parameters[i, 0] + parameters[j, 0]) ** 2) ** 3
            for k in range(len(sterics)):
                w = 1 / max(z + terms.softness * (1 - sterics[k]), SMALLEST_Z)
                energies[k] += strength * sterics[k] * w * (w - 1)
        else:
            core += rows[n, 3] * _core_change(parameters, i, j, dot(d, d))[0]
    return energies, core


@inlined
def _shape(r2: float, sigma: float, softening: float) -> tuple[float, float]:
    """The energy over 4ε, and its derivative by r over r."""
    x = r2 / (sigma * sigma)
    z = x * x * x + softening
    w = 1 / max(z, SMALLEST_Z)
    return w * (w - 1), 6 * x * x / (sigma * sigma) * w * w * (1 - 2 * w) if z > SMALLEST_Z else 0.0


@inlined
def _core_change(parameters: Floats, i: int, j: int, r2: float) -> tuple[float, float]:
    new, new_slope = _shape(r2, parameters[i, 0] + parameters[j, 0], 0.0)
    old, old_slope = _shape(r2, parameters[i, 2] + parameters[j, 2], 0.0)
    at_tip, at_hub = parameters[i, 1] * parameters[j, 1], parameters[i, 3] * parameters[j, 3]
    return at_tip * new - at_hub * old, at_tip * new_slope - at_hub * old_slope
