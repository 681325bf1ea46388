"""The receptor that all stars share: solvated once, stored, and fitted to each star's ligands."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from openmm_tss.alchemy.hybrid.building import settled
from openmm_tss.arrays import Floats, Ints, Snapshot
from openmm_tss.molecules.assembly import Assembly, solute_facts
from openmm_tss.molecules.options import Environment, SystemOptions
from openmm_tss.molecules.partners import OVERLAP, own_water_name
from openmm_tss.molecules.record import Record, naming
from openmm_tss.molecules.selection import bulk_solvent
from openmm_tss.molecules.solvation.solvent import surround
from openmm_tss.molecules.system.box import diameter, with_images
from openmm_tss.molecules.system.connectivity import find_molecules
from openmm_tss.molecules.system.forces import net_charge
from openmm_tss.molecules.system.model import Model, joined, subset_model
from openmm_tss.molecules.system.water import Water
from openmm_tss.runs.stored_system import model_files, stored_model
from openmm_tss.store.encoding import decode_snapshot, encode_snapshot
from openmm_tss.store.reader import StoredCalculation

# Gaps in the bulk are sought at this distance from a water's oxygen, in nm, and this far from the ligands.
_BESIDE, _AWAY = 0.3, 1.0
_TRIALS, _SURROUNDING = 20_000, 12


@dataclass(frozen=True, eq=False)
class Receptor:
    model: Model
    """With its solvent, and without any ligand."""
    shift: Floats
    """From the frame of the user's poses to the model's."""
    water: str
    """The model that the free legs get, unless there is an `own_water`."""
    own_water: Water | None
    facts: dict[str, Any]
    """What every bound leg stores, such as its barostat."""

    @classmethod
    def around(
        cls,
        assembly: Assembly,
        ligand: Model,
        poses: Floats,
        shift: Floats,
        options: SystemOptions,
        environment: Environment,
        record: Record,
    ) -> "Receptor":
        """New water is packed about one `ligand`, in a box with room for all the `poses`.

        `shift` takes them to the assembly.
        """
        count, facts = len(assembly.positions), solute_facts(assembly.model, assembly.solute)
        own, in_water = Record(), environment.solvent == "water"
        with naming(assembly.path):
            whole = joined(assembly.model, replace(ligand, positions=ligand.positions + shift))
            is_ligand = np.arange(len(whole.positions)) >= count
            if in_water:
                solute = np.concatenate([assembly.solute, np.flatnonzero(is_ligand)])
                dry = whole.positions[solute]
                reach = diameter(np.vstack([dry, poses + shift])) - diameter(dry)
                charge = round(net_charge(whole.system))
                surround(whole, solute, charge, options, replace(environment, extra_extent=reach), own)
            kept = np.append(~is_ligand, np.ones(len(whole.positions) - len(is_ligand), bool))
            model = replace(subset_model(whole, kept), box=whole.box if in_water else None)
            settled(model, options, own)
            water = own_water_name(assembly, model.system) if in_water else None
        record.notes += own.notes
        record.warnings += own.warnings
        moved = shift + model.positions[0] - assembly.positions[0]
        return cls(model, moved, water or options.water, assembly.model.own_water, facts | own.facts)

    @classmethod
    def stored(cls, calculation: StoredCalculation) -> "Receptor":
        kept, water = calculation.record.facts["receptor"], None
        if kept["own_water"] is not None:
            one = stored_model(calculation, "water")
            water = Water(kept["own_water"], one.system, one.topology)
        model = stored_model(calculation, "receptor")
        return cls(model, np.array(kept["shift"]), kept["water"], water, kept["facts"])

    def to_store(self) -> tuple[dict[str, Any], dict[str, bytes]]:
        """As facts and files."""
        files = model_files("receptor", self.model)
        files["solvent.npz"] = encode_snapshot({"molecules": _solvent_molecules(self.model)})
        if water := self.own_water:
            files |= model_files("water", Model(water.system, water.topology, water.shape, None))
        kept = {"shift": self.shift.tolist(), "water": self.water, "own_water": water and water.name}
        return {"receptor": kept | {"facts": self.facts, "atoms": len(self.model.positions)}}, files

    @property
    def solute(self) -> Ints:
        molecules = find_molecules(self.model.topology, self.model.system)
        is_solvent = bulk_solvent(self.model.topology, molecules) | molecules.is_water[molecules.labels]
        return np.flatnonzero(~is_solvent)


def cleared(receptor: StoredCalculation, snapshot: Snapshot, ligands: Floats) -> Floats:
    """The receptor's positions in a snapshot, with any solvent under the `ligands` moved to gaps in the bulk.

    So every star has the same molecules, whatever room its own ligands need.
    """
    positions = snapshot["positions"][: receptor.record.facts["receptor"]["atoms"]].copy()
    molecules, box = decode_snapshot(receptor.file("solvent.npz"))["molecules"], snapshot["box"]
    if not len(molecules):
        return positions
    gaps = KDTree(with_images(ligands, box, 2 * _AWAY)[0]).query(_wrapped(positions[molecules[:, 0]], box))[0]
    if not (gaps < OVERLAP).any():
        return positions
    far = molecules[gaps >= min(_AWAY, np.median(gaps)), 0]
    rng = np.random.default_rng(0)
    arms = rng.normal(size=(_TRIALS, 3))
    trials = positions[rng.choice(far, _TRIALS)] + _BESIDE * arms / np.linalg.norm(arms, axis=1)[:, None]
    points, owners = with_images(positions, box, 2 * _BESIDE)
    distances, nearest = KDTree(points).query(_wrapped(trials, box), _SURROUNDING)
    # A void within a protein or a bilayer is wider, but no place for water.
    room = distances[:, 0] * np.isin(owners[nearest], molecules).mean(axis=1) ** 4
    for atoms in molecules[gaps < OVERLAP]:
        chosen = trials[room.argmax()]
        positions[atoms] = positions[atoms] + chosen - positions[atoms[0]]
        room[np.linalg.norm(trials - chosen, axis=1) < 2 * _BESIDE] = 0.0
    return positions


def _wrapped(points: Floats, box: Floats) -> Floats:
    return np.asarray(points @ np.linalg.inv(box) % 1.0 @ box)


def _solvent_molecules(model: Model) -> Ints:
    """A row of atoms for each water and each ion of the salt, padded by repeating the first."""
    if model.box is None:
        return np.empty((0, 1), np.int64)
    molecules = find_molecules(model.topology, model.system)
    atoms = np.flatnonzero(bulk_solvent(model.topology, molecules) | molecules.is_water[molecules.labels])
    atoms = atoms[np.argsort(molecules.labels[atoms], kind="stable")]
    _, starts, sizes = np.unique(molecules.labels[atoms], return_index=True, return_counts=True)
    places = np.arange(sizes.max(initial=1))
    return np.asarray(atoms[starts[:, None] + places * (places < sizes[:, None])])
