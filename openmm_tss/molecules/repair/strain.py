"""Mends local defects of geometry, by minimising the few atoms concerned under soft repulsion.

The real Lennard-Jones and Coulomb terms are left out: where atoms overlap, the one can invert a stereocentre
and the other can draw a hydroxyl's hydrogen onto a charge.
"""

import math
from typing import NamedTuple

import numpy as np
import openmm
from scipy.spatial import KDTree

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.repair.geometry import unit_vectors
from openmm_tss.molecules.repair.residues import describe_link
from openmm_tss.molecules.system.connectivity import neighbour_lists
from openmm_tss.molecules.system.elements import list_some
from openmm_tss.molecules.system.model import Model
from openmm_tss.molecules.system.plain import bond_lengths, forces_of, ordered

# The share of its length by which a bond may be off.
_STRAIN = 0.3
# In nm: the closest sound contacts of heavy atoms, of those in one angle or with an ion, and with a hydrogen.
_HEAVY, _ANGLE, _LIGHT = 0.2, 0.15, 0.08
_COINCIDENT = 0.03
# In nm: radii of the soft spheres, and how far around the moving atoms others are felt.
_HEAVY_RADIUS, _LIGHT_RADIUS, _SURROUNDINGS = 0.145, 0.07, 1.0
# In kJ/mol/nm².
_BOND, _REPULSION, _TETHER = 3e5, 1e4, 1e3


class Defect(NamedTuple):
    first: int
    second: int
    length: float
    is_bond: bool


def relieve(model: Model, from_file: Bools, record: Record) -> None:
    """Atoms that were built move first, then water and hydrogens, and the file's heavy atoms last."""
    atoms, graph = list(model.topology.atoms()), neighbour_lists(model.topology)
    numbers = np.array([getattr(atom.element, "atomic_number", 0) for atom in atoms])
    residue = np.array([atom.residue.index for atom in atoms])
    water = np.array([atom.residue.name == "HOH" for atom in atoms])
    # Caps and loops.
    new = ~np.isin(residue, residue[from_file])
    anchored = from_file & (numbers > 1) & ~water
    rest, moving, reported = bond_lengths(model.system), new.copy(), []
    defects = []
    for defect in _defects(model.positions, numbers, graph, rest):
        pair = [defect.first, defect.second]
        is_own = bool(from_file[pair].all())
        is_wet = not defect.is_bond and (water[pair] & (numbers[pair] > 1)).any()
        is_grave = defect.length < _COINCIDENT or (defect.is_bond and (numbers[pair] > 1).all())
        if not (is_own or is_wet or is_grave or new[pair].any()):
            continue
        concerned = np.isin(residue, residue[pair][water[pair]] if water[pair].any() else residue[pair])
        moving |= concerned if anchored[pair].all() else concerned & ~anchored
        defects.append(defect)
        if is_own:
            kind = "bond" if defect.is_bond else "contact"
            reported.append(
                f"{describe_link(*(atoms[i] for i in pair))} (a {kind} of {defect.length:.2f} nm)"
            )
    if not (moving := moving & (numbers > 0)).any():
        return
    start = _untangled(model.positions, defects, numbers, graph, water)
    relaxed = _minimised(model.system, start, moving, anchored, numbers, graph, rest)
    if reported:
        shift = np.linalg.norm(relaxed - model.positions, axis=1)[anchored].max(initial=0)
        record.warnings.append(
            f"Local defects were mended by moving the atoms concerned: {list_some(reported)}. Apart from "
            f"water, no heavy atom of the file moved more than {shift:.2f} nm."
        )
    model.positions = relaxed


def _defects(
    positions: Floats, numbers: Ints, graph: dict[int, list[int]], rest: dict[tuple[int, int], float]
) -> list[Defect]:
    bonds = [(i, j) for i in graph for j in graph[i] if i < j and rest.get((i, j))]
    pairs = np.array(bonds, dtype=np.int64).reshape(-1, 2)
    lengths = np.linalg.norm(positions[pairs[:, 0]] - positions[pairs[:, 1]], axis=1)
    strained = np.abs(lengths / np.array([rest[bond] for bond in bonds]) - 1) > _STRAIN
    found = [Defect(*bonds[k], float(lengths[k]), True) for k in np.flatnonzero(strained)]
    pairs = KDTree(positions).query_pairs(_HEAVY, output_type="ndarray")
    lengths = np.linalg.norm(positions[pairs[:, 0]] - positions[pairs[:, 1]], axis=1)
    lightest = numbers[pairs].min(axis=1, initial=2)
    close = (lightest > 1) | ((lightest == 1) & (lengths < _LIGHT))
    for (i, j), length in sorted(zip(pairs[close].tolist(), lengths[close].tolist(), strict=True)):
        may_be_near = not graph[i] or not graph[j] or not set(graph[i]).isdisjoint(graph[j])
        if j not in graph[i] and (length < _ANGLE or not may_be_near):
            found.append(Defect(i, j, length, False))
    return found


def _untangled(
    positions: Floats, defects: list[Defect], numbers: Ints, graph: dict[int, list[int]], water: Bools
) -> Floats:
    """With each hydrogen at fault put opposite its atom's other bonds, and no two atoms at one point."""
    start, rng = positions.copy(), np.random.default_rng(0)
    for defect in defects:
        pair = [defect.first, defect.second]
        for atom in pair:
            if numbers[atom] == 1 and graph[atom] and (defect.is_bond or not water[pair].any()):
                parent = graph[atom][0]
                others = [other for other in graph[parent] if other != atom]
                away = unit_vectors(start[parent] - start[others]).sum(axis=0) + rng.normal(0, 0.05, 3)
                start[atom] = start[parent] + 0.1 * unit_vectors(away)
        if np.linalg.norm(start[pair[0]] - start[pair[1]]) < 1e-3:
            start[max(pair, key=lambda atom: water[atom])] += rng.normal(0, 0.005, 3)
    return start


def _minimised(
    whole: openmm.System,
    positions: Floats,
    moving: Bools,
    anchored: Bools,
    numbers: Ints,
    graph: dict[int, list[int]],
    rest: dict[tuple[int, int], float],
) -> Floats:
    near = np.isfinite(KDTree(positions[moving]).query(positions, distance_upper_bound=_SURROUNDINGS)[0])
    members = np.flatnonzero(near & (numbers > 0))
    local, free = {int(atom): k for k, atom in enumerate(members)}, set(np.flatnonzero(moving).tolist())
    system, bonds = openmm.System(), openmm.HarmonicBondForce()
    repulsion = openmm.CustomNonbondedForce(f"{_REPULSION} * max(0, radius1 + radius2 - r)^2")
    repulsion.addPerParticleParameter("radius")
    repulsion.setNonbondedMethod(repulsion.CutoffNonPeriodic)
    repulsion.setCutoffDistance(2 * _HEAVY_RADIUS)
    tether = openmm.CustomExternalForce(f"{_TETHER} * ((x - x0)^2 + (y - y0)^2 + (z - z0)^2)")
    for name in ("x0", "y0", "z0"):
        tether.addPerParticleParameter(name)
    for atom in local:
        system.addParticle(float(atom in free))
        repulsion.addParticle([_HEAVY_RADIUS if numbers[atom] > 1 and graph[atom] else _LIGHT_RADIUS])
        if atom in free and anchored[atom]:
            tether.addParticle(local[atom], positions[atom].tolist())

    def is_felt(term: list[int] | tuple[int, ...]) -> bool:
        return not free.isdisjoint(term) and all(atom in local for atom in term)

    for pair, length in rest.items():
        if is_felt(pair):
            bonds.addBond(local[pair[0]], local[pair[1]], length, _BOND)
    repulsion.createExclusionsFromBonds(
        sorted({ordered(local[i], local[j]) for i in local for j in graph[i] if j in local}), 2
    )
    for word, size, kind in (
        ("Angle", 3, openmm.HarmonicAngleForce),
        ("Torsion", 4, openmm.PeriodicTorsionForce),
    ):
        system.addForce(copy := kind())
        for force in forces_of(whole, kind):
            for index in range(getattr(force, f"getNum{word}s")()):
                term = getattr(force, f"get{word}Parameters")(index)
                if is_felt(term[:size]):
                    getattr(copy, f"add{word}")(*(local[atom] for atom in term[:size]), *term[size:])
    # Each tetrahedral centre keeps its hand.
    hands = openmm.CustomTorsionForce("500 * (1 - cos(theta - rest))")
    hands.addPerTorsionParameter("rest")
    for centre in local:
        arms = [atom for atom in graph[centre] if numbers[atom] > 1]
        if len(graph[centre]) == 4 and len(arms) >= 3 and is_felt(term := [centre, *arms[:3]]):
            volume = np.linalg.det(positions[arms[:3]] - positions[centre])
            hands.addTorsion(*(local[atom] for atom in term), [math.copysign(0.61, volume)])
    for force in (bonds, repulsion, tether, hands):
        system.addForce(force)
    # Reference is the one platform whose minimisation repeats exactly.
    context = openmm.Context(system, openmm.VerletIntegrator(1), openmm.Platform.getPlatform("Reference"))
    context.setPositions(positions[members])
    openmm.LocalEnergyMinimizer.minimize(context, 1.0, 500)
    relaxed = positions.copy()
    found = context.getState(positions=True).getPositions(asNumpy=True).value_in_unit(openmm.unit.nanometer)
    relaxed[moving] = found[moving[members]]
    return relaxed
