"""Which atoms of an input are its solute, which are its solvent, and which are left out."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from openmm import app

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.molecules.options import Solvent
from openmm_tss.molecules.record import MAX_SOLUTE_ATOMS, Record
from openmm_tss.molecules.system.box import volume
from openmm_tss.molecules.system.connectivity import Molecules
from openmm_tss.molecules.system.elements import describe, describe_residue, displaced_volume

# Fewer waters than this are crystal waters or a first shell, whatever the cell.
LEAST_WATERS = 100
# Waters per nm³. The liquid has 33, and small boxes straight from tleap as few as 18.
_LEAST_DENSITY = 14.0
_SALT = ("Li", "Na", "K", "Rb", "Cs", "F", "Cl", "Br", "I")
# The share of a box that `displaced_volume` accounts for is 0.86 in water and 0.25 in liquid argon.
_FULL_IF_AQUEOUS = 0.6
_FULL = 0.2
_LEAST_LIQUID_MOLECULES = 50
_SMALLEST_LIPID = 10  # Atoms, which may be united ones.
_LEAST_LIPIDS, _LEAST_OF_A_LIPID = 16, 4


class Choice(NamedTuple):
    """One flag per atom for `keep` and `solute`; `box` is the input's if its solvent stays."""

    keep: Bools
    solute: Bools
    box: Floats | None


def select_atoms(topology: app.Topology, selection: str, role: str = "solute") -> Ints:
    import mdtraj  # Slow to import, and most runs need no selection.

    converted = mdtraj.Topology.from_openmm(topology)
    try:
        selected = converted.select(selection)
    except Exception:
        raise InputError(
            f"the {role} {selection!r} is not an MDTraj selection, such as 'resname LIG' or 'index 0 to 8'."
        ) from None
    if not len(selected):
        names = list(dict.fromkeys(residue.name for residue in topology.residues()))
        raise InputError(
            f"the {role} {selection!r} selects no atoms. Residue names: {', '.join(names[:12])}."
        )
    return np.asarray(selected, dtype=np.int64)


def whole_molecules(
    topology: app.Topology, molecules: Molecules, selected: Ints, selection: str, role: str = "solute"
) -> Bools:
    """Flags the atoms of the selected molecules, of which only virtual sites may be unselected."""
    atoms, whole = list(topology.atoms()), np.isin(molecules.labels, molecules.labels[selected])
    for index in np.setdiff1d(np.flatnonzero(whole), selected):
        if atoms[index].element is not None:
            raise InputError(
                f"the {role} {selection!r} is only part of a molecule: "
                f"it leaves out {describe(atoms[index])}."
            )
    return whole


def choose_contents(
    topology: app.Topology,
    molecules: Molecules,
    box: Floats | None,
    selected: Bools | None,
    solvent: Solvent,
    record: Record,
) -> Choice:
    solvated = holds_water_box(topology, molecules, box)
    bulk = bulk_solvent(topology, molecules) if solvated else _stray_water(molecules)
    if selected is None and holds_other_liquid(topology, molecules, box):
        raise InputError(
            "its box is filled with a liquid other than water. Name the molecules to keep with --solute, "
            "or supply a System XML, which is simulated as it is."
        )
    stays = solvated and solvent == "water"
    solute = ~bulk if selected is None else selected
    if solvated and selected is not None and selected[molecules.is_water[molecules.labels]].all():
        solute = selected & ~bulk
    if not solute.any():
        raise InputError("it holds only water. Name the molecules to study, as in --solute 'resid 0 1'.")
    # Waters that fill no box stay for the added water to join them, unless a selection leaves them out.
    joins = not solvated and solvent == "water" and selected is None
    keep = solute | bulk if stays or joins else solute
    if joins and bulk.any():
        record.notes.append(f"Waters that came with the input are kept: {count_residues(topology, bulk)}.")
    if (dropped := bulk & ~keep).any():
        if solvated:
            why = f"The input's solvent was removed, because the solvent is set to {solvent}"
        elif selected is None:
            why = f"The input's crystal waters were removed, because the solvent is set to {solvent}"
        else:
            why = "Waters that are not selected are left out"
        record.notes.append(f"{why}: {count_residues(topology, dropped)}.")
    if (unselected := ~keep & ~bulk).any():
        record.notes.append(f"Left out, as not selected: {count_residues(topology, unselected)}.")
    if box is not None and not solvated:
        record.notes.append("The input is not solvated, so its cell is not used as the box.")
    small = solute & (molecules.is_water | molecules.is_ion)[molecules.labels]
    if small.any():
        record.notes.append(f"Ions and waters kept as part of the solute: {count_residues(topology, small)}.")
    return Choice(keep, solute, box if stays else None)


def choose_solute(topology: app.Topology, molecules: Molecules, selection: str | None) -> Ints:
    """The atoms of the one molecule to decouple."""
    if selection is not None:
        return one_molecule(topology, molecules, select_atoms(topology, selection), selection)
    solute = molecules.atoms(_only_candidate(topology, molecules))
    check_solute_size(len(solute))
    return solute


def one_molecule(
    topology: app.Topology, molecules: Molecules, selected: Ints, selection: str, role: str = "solute"
) -> Ints:
    """The one that the selected atoms cover, with its virtual sites."""
    if len(touched := np.unique(molecules.labels[selected])) > 1:
        raise InputError(
            f"the {role} {selection!r} selects {len(touched)} molecules, and must select one: "
            f"{list_molecules(topology, molecules, touched)}."
        )
    molecule = np.flatnonzero(whole_molecules(topology, molecules, selected, selection, role))
    check_solute_size(len(molecule))
    return molecule


def check_solute_size(count: int) -> None:
    if count > MAX_SOLUTE_ATOMS:
        raise InputError(f"the solute has {count:,} atoms; the limit is {MAX_SOLUTE_ATOMS}.")


def require_bare(topology: app.Topology, molecules: Molecules, solute: Ints, box: Floats | None) -> None:
    if len(others := np.setdiff1d(molecules.labels, molecules.labels[solute])):
        lack = "it has no periodic box" if box is None else "they are not a box full of water"
        raise InputError(
            f"besides the solute it holds {list_molecules(topology, molecules, others)}, but {lack}. "
            "Supply the solute alone, or fully solvated."
        )


def is_solvated(waters: int, box: Floats | None) -> bool:
    # The upper bound catches a placeholder cell.
    return box is not None and waters >= LEAST_WATERS and _LEAST_DENSITY < waters / volume(box) < 50


def holds_water_box(topology: app.Topology, molecules: Molecules, box: Floats | None) -> bool:
    """Water fills it, or there is less water because a membrane or a cosolvent fills the rest."""
    if is_solvated(int(molecules.is_water.sum()), box):
        return True
    full = _whole_waters(molecules).sum() >= LEAST_WATERS and _FULL_IF_AQUEOUS < _filled(topology, box) < 1.5
    return bool(full) or holds_lipids_in_water(topology, molecules, box)


def holds_lipids_in_water(topology: app.Topology, molecules: Molecules, box: Floats | None) -> bool:
    """Many molecules of few kinds, and far more waters, however loosely a builder has packed them."""
    waters, sizes = _whole_waters(molecules).sum(), np.bincount(molecules.labels)[~molecules.is_water]
    lipids = sizes[(sizes >= _SMALLEST_LIPID) & (np.bincount(sizes)[sizes] >= _LEAST_OF_A_LIPID)]
    # A crystal may hold a few detergents, but they are a small part of it.
    many = len(lipids) >= _LEAST_LIPIDS and lipids.sum() > sizes.sum() / 5
    return bool(
        many and waters >= max(LEAST_WATERS, 5 * len(lipids)) and _FULL < _filled(topology, box) < 1.5
    )


def holds_other_liquid(topology: app.Topology, molecules: Molecules, box: Floats | None) -> bool:
    others = (~molecules.is_water & ~molecules.is_ion).sum()
    full = others >= _LEAST_LIQUID_MOLECULES and _filled(topology, box) > _FULL
    return bool(full) and not holds_water_box(topology, molecules, box)


def bulk_solvent(topology: app.Topology, molecules: Molecules) -> Bools:
    """Water and salt; but where there is nothing else, the ions are what is studied."""
    water = molecules.is_water[molecules.labels]
    salt = np.array([getattr(atom.element, "symbol", "") in _SALT for atom in topology.atoms()])
    bulk = water | (salt & molecules.is_ion[molecules.labels])
    return water if bulk.all() else bulk


def list_molecules(topology: app.Topology, molecules: Molecules, chosen: Ints) -> str:
    """The first few of the chosen molecules, each by its first residue and its atom indices."""
    atoms, names = list(topology.atoms()), []
    for molecule in chosen[:4]:
        members = molecules.atoms(molecule)
        names.append(f"{describe_residue(atoms[members[0]].residue)} (index {members[0]} to {members[-1]})")
    return ", ".join(names) + (f" and {len(chosen) - 4} more" if len(chosen) > 4 else "")


def count_residues(topology: app.Topology, chosen: Bools) -> str:
    residues = {atom.residue: atom.residue.name for atom in topology.atoms() if chosen[atom.index]}
    counts = Counter(residues.values()).most_common()
    return ", ".join(f"{count} {name}" for name, count in counts[:8]) + (" and others" * (len(counts) > 8))


def _only_candidate(topology: app.Topology, molecules: Molecules) -> int:
    if len(molecules) == 1:
        return 0
    candidates = np.flatnonzero(~molecules.is_water & ~molecules.is_ion)
    if len(candidates) == 1:
        return int(candidates[0])
    if not len(candidates):
        raise InputError("it holds only water and ions. Name the solute, as in --solute 'resid 0'.")
    first = list(topology.atoms())[molecules.atoms(candidates[0])[0]]
    raise InputError(
        f"{len(candidates)} molecules could be the solute: {list_molecules(topology, molecules, candidates)}."
        f" Name one, as in --solute 'resid {first.residue.index}'."
    )


def _whole_waters(molecules: Molecules) -> Bools:
    return molecules.is_water & (np.bincount(molecules.labels) >= 3)


def _stray_water(molecules: Molecules) -> Bools:
    """Those that are no part of the solute. A few waters with their hydrogens were put there on purpose."""
    whole = _whole_waters(molecules)
    stray = molecules.is_water if whole.sum() >= LEAST_WATERS else molecules.is_water & ~whole
    return stray[molecules.labels]


def _filled(topology: app.Topology, box: Floats | None) -> float:
    return 0.0 if box is None else displaced_volume(list(topology.atoms())) / volume(box)
