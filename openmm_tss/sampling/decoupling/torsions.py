"""A solute's slow torsions: found when a run is prepared, watched at every move, and judged at both ends."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import openmm

from openmm_tss.alchemy.clashes import NO_CEILING, Ceiling
from openmm_tss.alchemy.restraints.forms import MOST_MOVES
from openmm_tss.alchemy.turning import lowered_barriers
from openmm_tss.alchemy.window_energies import WindowEnergies
from openmm_tss.arrays import Floats, Ints, Snapshot
from openmm_tss.molecules.assembly import PreparedSystem
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.system.plain import bond_lengths
from openmm_tss.molecules.torsions.profiles import POINTS, slow_torsions
from openmm_tss.molecules.torsions.rotors import dihedral_angles, find_rotors
from openmm_tss.settings.units import KJ_PER_KCAL

COLUMN = "torsions"
MOST_ATOMS = 100  # The scan's cost grows as the cube of their number.
# A sample is in a well within so many degrees of its bottom, and that share of the way to the next.
_CORE, _CORE_SHARE = 35.0, 0.3
_LEAST_ENTRIES, _LEAST_STAYS = 3, 3
# A well matters at an end with this share of the samples there, which are those of so many rungs.
_MATTERS, _NEAR_END = 0.2, 2


def plan_torsions(
    prepared: PreparedSystem, decoupled: openmm.System, turn: bool, thermal_energy: float, record: Record
) -> None:
    """Adds the fact `torsions` if there are any, and with `turn` lowers their barriers in `decoupled`."""
    solute, positions = np.sort(prepared.solute), prepared.positions
    if len(solute) > MOST_ATOMS:
        record.warnings.append(
            f"The solute has over {MOST_ATOMS} atoms, so its slow torsions are neither turned nor watched."
        )
        return
    rotors = find_rotors(prepared.topology, solute, positions, bond_lengths(prepared.system))
    if not (torsions := slow_torsions(prepared.system, solute, positions, rotors, thermal_energy)):
        return
    atoms = list(prepared.topology.atoms())
    record.facts["torsions"] = facts = [
        {
            "name": "–".join(atoms[atom].name for atom in each.rotor.dihedrals[0]),
            "atoms": each.rotor.dihedrals[0].tolist(),
            "period": 360 // each.rotor.fold,
            "wells": [(well * 360 // POINTS + 179) % 360 - 179 for well in each.wells.tolist()],
            "barrier": round(each.barrier / KJ_PER_KCAL, 1),
            "is_lowered": turn,
        }
        for each in torsions
    ]
    if turn:
        decoupled.addForce(lowered_barriers(torsions, thermal_energy))
    action = "are lowered between the end states" if turn else "are left as they are"
    listed = ", ".join(f"{each['name']} ({each['barrier']:g} kcal/mol)" for each in facts)
    record.notes.append(f"These torsions are watched, and their barriers {action}: {listed}.")


class WatchedTorsions(WindowEnergies):
    """`sightings` holds the dihedrals' angles in the latest calls, in degrees."""

    def __init__(self, dihedrals: Ints, system: openmm.System, rungs: Sequence[Mapping[str, float]]) -> None:
        super().__init__(system, rungs)
        self._dihedrals = dihedrals
        self.sightings: deque[Floats] = deque(maxlen=MOST_MOVES)

    def __call__(self, positions: Floats, box: Floats, rungs: Ints, ceiling: Ceiling = NO_CEILING) -> Floats:
        self.sightings.append(np.degrees(dihedral_angles(positions, self._dihedrals)).astype(np.float32))
        return super().__call__(positions, box, rungs, ceiling)


def census(facts: Mapping[str, Any], columns: Snapshot, burn_in_cycles: int) -> list[dict[str, Any]]:
    """Each slow torsion, with each well's entries and, at both ends, its share and its separate stays."""
    if not columns or "torsions" not in facts:
        return []
    order = np.lexsort((columns["move"], columns["cycle"], columns["replica"]))
    order = order[columns["cycle"][order] >= burn_in_cycles]
    replica, rung = columns["replica"][order], columns["rung"][order]
    ends = {"coupled": rung < _NEAR_END, "decoupled": rung >= len(facts["rungs"]) - _NEAR_END}
    found = []
    for torsion, angles in zip(facts["torsions"], columns[COLUMN][order].T, strict=True):
        well, stay, entered = _stays(torsion, angles, replica)
        wells = []
        for index, angle in enumerate(torsion["wells"]):
            wells.append({"angle": angle, "entries": int(np.count_nonzero(entered == index))})
            for name, is_there in ends.items():
                stays = stay[is_there & (well == index)]
                share = len(stays) / max(int(is_there.sum()), 1)
                wells[-1][name] = {"share": round(share, 3), "stays": len(np.unique(stays))}
        found.append(torsion | {"wells": wells})
    return found


def doubts(torsions: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    """One for each torsion of a `census` that has not turned often enough."""
    for torsion in torsions:
        advice = "Run for longer." if torsion["is_lowered"] else "Run again with alchemy.turn_torsions=true."
        if fault := next(_faults(torsion["wells"]), None):
            atoms = ", ".join(map(str, torsion["atoms"]))
            yield f"The torsion {torsion['name']} (atoms {atoms}) {fault}. {advice}"


def _faults(wells: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    rarest = min(wells, key=lambda well: (well["entries"], well["coupled"]["share"]))
    if rarest["entries"] < _LEAST_ENTRIES:
        how_often = ("never", "only once", "only twice")[rarest["entries"]]
        yield f"{how_often} turned to its conformer near {rarest['angle']}°, which could change the result"
    for well in wells:
        for end in ("coupled", "decoupled"):
            if well[end]["share"] >= _MATTERS and well[end]["stays"] < _LEAST_STAYS:
                yield f"seldom turned to or from {well['angle']}°, a main conformer of the {end} molecule"


def _stays(torsion: Mapping[str, Any], angles: Floats, replica: Ints) -> tuple[Ints, Ints, Ints]:
    """For each sample the last well that it was in, or -1, and the number of that stay. Then each well that
    was entered from another. Rows run replica by replica in order of time.
    """
    period, wells = torsion["period"], np.array(torsion["wells"])

    def apart(first: Floats) -> Floats:
        return np.asarray(np.abs((first[:, None] - wells + period / 2) % period - period / 2))

    cores = np.minimum(_CORE, _CORE_SHARE * np.sort(apart(wells), axis=1)[:, 1])
    inside, is_first = apart(angles) < cores, np.diff(replica, prepend=-1) != 0
    well = np.where(inside.any(axis=1), inside.argmax(axis=1), -1)
    well = well[np.maximum.accumulate(np.where((well >= 0) | is_first, np.arange(len(well)), 0))]
    before = np.roll(well, 1)
    return well, np.cumsum(is_first | (well != before)), well[~is_first & (well != before) & (before >= 0)]
