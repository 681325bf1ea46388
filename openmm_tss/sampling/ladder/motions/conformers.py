"""A molecule's flexibility as facts: the angles to watch, and the conformers in which replicas start."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from openmm import app
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from openmm_tss.arrays import Floats, Ints
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.system.connectivity import bond_graph, find_molecules, links, reached
from openmm_tss.molecules.system.elements import is_hydrogen
from openmm_tss.molecules.torsions.flexibility import MOST_ATOMS, Flexibility
from openmm_tss.molecules.torsions.profiles import POINTS, SlowTorsion
from openmm_tss.molecules.torsions.rings import CHAIR
from openmm_tss.molecules.torsions.rotors import Rotor, dihedral_angles
from openmm_tss.sampling.ladder.motions.watching import ANGLES, TORSIONS
from openmm_tss.settings.units import KJ_PER_KCAL

# In kJ/mol. A well that is higher may never be entered: in a hybrid, which leaves wells their depths, and
# among chairs.
_SELDOM, _SELDOM_CHAIR = 8.0, 20.0
_OTHER_CONFORMERS = 2
# In nm: between any atoms at a start, and between heavy ones however the well's bottom is missed, in degrees.
_CLASH, _NO_ROOM, _SLACK = 0.17, 0.28, (-25, 0, 25)


def plan_watching(
    flexibility: Flexibility, atoms: Ints, names: Sequence[str], turn: bool, record: Record, **own: Any
) -> None:
    """Adds to the facts `torsions` and `angles`. The `flexibility` counts `atoms`, which have `names`.

    `own` goes into each entry. With a `state` in it, the molecule is one state of a hybrid.
    """

    def entry(chosen: Ints, period: int) -> dict[str, Any]:
        numbers = {} if "state" in own else {"numbers": chosen.tolist()}
        name = "–".join(names[atom] for atom in chosen)
        return {"name": name, "atoms": atoms[chosen].tolist(), "period": period, **numbers, **own}

    def with_wells(chosen: Ints, period: int, wells: list[int], energies: Sequence[float]) -> dict[str, Any]:
        highest = _SELDOM if "state" in own else _SELDOM_CHAIR if len(chosen) > 4 else np.inf
        high = [well for well, energy in zip(wells, energies, strict=True) if energy > highest and turn]
        return entry(chosen, period) | {"wells": wells, "is_lowered": turn, "optional": high}

    slow, chair = [], round(np.degrees(CHAIR))
    for each in flexibility.slow:
        wells = [(well * 360 // POINTS + 179) % 360 - 179 for well in each.wells.tolist()]
        slow.append(
            with_wells(
                each.rotor.dihedrals[0], 360 // each.rotor.fold, wells, each.energies[each.wells].tolist()
            )
        )
        slow[-1] |= {
            "barrier": round(each.barrier / KJ_PER_KCAL, 1),
            "basins": (each.basins * 360 // POINTS).tolist(),
        }
    slow += [with_wells(ring, 360, [chair, -chair], [gap, -gap]) for ring, gap, _ in flexibility.chairs]
    others = [entry(dihedral, 360 // fold) for dihedral, fold in flexibility.others]
    for key, entries in ((TORSIONS, slow), (ANGLES, others)):
        if entries:
            record.facts.setdefault(key, []).extend(entries)
    molecule = own.get("state", "The molecule")
    if len(atoms) > MOST_ATOMS:
        record.warnings.append(
            f"{molecule} has over {MOST_ATOMS} atoms, so its torsions are watched but not turned."
        )
    if slow:
        listed = (
            f"{each['name']} ({each['barrier']:g} kcal/mol)"
            if "barrier" in each
            else f"the ring {each['name']}"
            for each in slow
        )
        action = "are lowered between the end states" if turn else "are left as they are"
        record.notes.append(f"{molecule} has slow torsions, whose barriers {action}: {', '.join(listed)}.")


def plan_starts(
    slow: Sequence[SlowTorsion], topology: app.Topology, positions: Floats, record: Record
) -> None:
    """Adds the fact `conformers`, which lists the turns that lead to each.

    No ring is swung, since it could come down around a water, and nothing is turned into the solute.
    """
    if not slow:
        return
    graph, molecules, conformers = bond_graph(links(topology), len(positions)), find_molecules(topology), []
    solute = np.flatnonzero(~molecules.is_water[molecules.labels])
    for onward in range(1, 1 + min(max(len(each.wells) for each in slow) - 1, _OTHER_CONFORMERS)):
        present = positions
        turns: list[Any] = []
        for each in slow:
            rotor, wells = smaller_side(each.rotor, graph), 2 * np.pi * each.wells / POINTS
            now = dihedral_angles(present, rotor.dihedrals)[0]
            angle = float(wells[(np.cos(rotor.fold * (wells - now)).argmax() + onward) % len(wells)] - now)
            turned, moving = rotor.turned(present, angle), rotor.moving
            others = np.setdiff1d(solute, [*moving, *reached(graph, rotor.dihedrals[0, 1], depth=1)])
            has_ring = graph[moving][:, moving].nnz >= 2 * len(moving)
            if not has_ring and KDTree(turned[others]).query(turned[moving])[0].min() > _CLASH:
                present, turns = turned, [*turns, [rotor.dihedrals[0].tolist(), moving.tolist(), angle]]
        conformers += [turns] * bool(turns)
    if conformers:
        record.facts["conformers"] = conformers


def excuse_wells_in_site(
    topology: app.Topology, positions: Floats, receptor: Ints, core: Ints, record: Record
) -> None:
    """A hybrid's core is real at every rung, so the pocket may keep it from a well whatever is lowered.

    That is taken for an answer where there is no room, and for hydrogens, which nothing keeps from trying.
    `receptor` and `core` are heavy atoms.
    """
    graph, walls = bond_graph(links(topology), len(positions)), KDTree(positions[receptor])
    is_heavy = np.array([not is_hydrogen(atom) for atom in topology.atoms()])
    for torsion in record.facts.get(TORSIONS, ()):
        if len(torsion["atoms"]) > 4 or not torsion["is_lowered"]:
            continue
        rotor = smaller_side(Rotor(np.array([torsion["atoms"]]), np.empty(0, np.int64), 1), graph)
        turns = np.radians(torsion["wells"]) - dihedral_angles(positions, rotor.dihedrals)[0]
        given, *others = np.argsort(-np.cos(turns * 360 / torsion["period"])).tolist()
        own, optional = (
            np.setdiff1d(np.intersect1d(rotor.moving, core), torsion["atoms"][1:3]),
            torsion["optional"],
        )
        for well, turn in ((torsion["wells"][each], turns[each]) for each in others):
            places = [rotor.turned(positions, turn + slack)[own] for slack in np.radians(_SLACK)]
            is_blocked = max(walls.query(each)[0].min(initial=np.inf) for each in places) < _NO_ROOM
            if well not in optional and (is_blocked or is_heavy[rotor.moving].sum() < 2):
                optional.append(well)
                record.warnings += [
                    f"The site has no room for {torsion['state']} with {torsion['name']} near {well}°. The "
                    "result takes it that no other pose makes room."
                ] * bool(is_blocked)
        # The pose need not be at the bottom of any well.
        if all(torsion["wells"][each] in optional for each in others):
            optional.append(torsion["wells"][given])


def smaller_side(rotor: Rotor, graph: csr_array) -> Rotor:
    """The same one, moving the fewer atoms of the whole graph."""
    ways = rotor.dihedrals, rotor.dihedrals[:, ::-1]
    sides = [Rotor(way, reached(graph, way[0, 2], avoiding=way[0, 1]), rotor.fold) for way in ways]
    return min(sides, key=lambda side: len(side.moving))
