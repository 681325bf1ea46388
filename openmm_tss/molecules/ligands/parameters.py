"""Parameters for small molecules that are given by their chemistry alone."""

from collections.abc import Sequence

import numpy as np
from rdkit import rdBase

from openmm_tss.arrays import Floats
from openmm_tss.errors import Problems
from openmm_tss.molecules.ligands.am1bcc import compute_charges, known_charges
from openmm_tss.molecules.ligands.chemistry import Ligand
from openmm_tss.molecules.ligands.file_charges import values_of, warn_of_unused
from openmm_tss.molecules.ligands.gaff import Gaff
from openmm_tss.molecules.ligands.smirnoff import Smirnoff
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.record import Record, naming
from openmm_tss.molecules.system.model import Model

ForceField = Gaff | Smirnoff


def ligand_models(ligands: Sequence[Ligand], options: SystemOptions, record: Record) -> list[Model]:
    """Each in its own pose and order of atoms. All are checked before any is charged, which is slow."""
    if not ligands:
        return []
    forcefield, models, waiting = _forcefield(options, record), [], []
    with Problems() as problems, rdBase.BlockLogs():
        for index, ligand in enumerate(ligands):
            with problems.noting(), naming(ligand.place):
                charges, is_final = _charges_at_hand(ligand, forcefield, options, record)
                models.append(forcefield.model(ligand.molecule, charges))
                waiting += [] if is_final or options.dry_run else [index]
    if options.charges != "file":
        warn_of_unused([ligand.charges for ligand in ligands], record)
    for index, charges in zip(waiting, compute_charges([ligands[i] for i in waiting]), strict=True):
        with naming(ligands[index].place), rdBase.BlockLogs():
            models[index] = forcefield.model(ligands[index].molecule, charges)
    return models


def lacking_charges(ligands: Sequence[Ligand], options: SystemOptions) -> list[Ligand]:
    """Those that `ligand_models` would have to charge, after its checks of them."""
    forcefield, lacking = _forcefield(options, Record()), []
    with Problems() as problems, rdBase.BlockLogs():
        for ligand in ligands:
            with problems.noting(), naming(ligand.place):
                charges, is_final = _charges_at_hand(ligand, forcefield, options, Record())
                if not is_final:
                    forcefield.model(ligand.molecule, charges)
                    lacking.append(ligand)
    return lacking


def _forcefield(options: SystemOptions, record: Record) -> ForceField:
    wanted = options.ligand_forcefield.strip()
    return Gaff() if wanted.lower() == "gaff2" else Smirnoff(wanted, record)


def _charges_at_hand(
    ligand: Ligand, forcefield: ForceField, options: SystemOptions, record: Record
) -> tuple[Floats | None, bool]:
    """Those for `model`, and whether they are final. Formal charges stand in for any yet to be computed."""
    molecule, note = ligand.molecule, f"{ligand.place}: parameters are {forcefield.name} with"
    formal = np.array([float(atom.GetFormalCharge()) for atom in molecule.GetAtoms()])
    if options.charges == "file":
        if len(formal) == 1:
            record.notes.append(f"{note} the formal charge.")
            return formal, True
        values = values_of(ligand.charges, record)
        assert ligand.charges is not None
        record.notes.append(f"{note} the partial charges in {ligand.charges.path.name}.")
        return np.array(values), True
    if forcefield.has_library_charges(molecule):
        record.notes.append(f"{note} its library charges.")
        return None, True
    known = known_charges(molecule)
    record.notes.append(f"{note} AM1-BCC charges, from AmberTools.")
    if forcefield.charge_model:
        warning = (
            f"The ligands' force field asks for charges by its {forcefield.charge_model}, but they got "
            "AM1-BCC. For its own, put them in the ligands' file and give --charges file."
        )
        record.warnings += [warning] * (warning not in record.warnings)
    return (formal, False) if known is None or options.dry_run else (known, True)
