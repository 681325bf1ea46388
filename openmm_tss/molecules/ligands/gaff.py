"""GAFF2 parameters with AM1-BCC charges, from AmberTools."""

import tempfile
from pathlib import Path

import numpy as np
from rdkit import Chem, rdBase

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.molecules.ligands.chemistry import Ligand, embedded, positions_of, skeleton
from openmm_tss.molecules.ligands.programs import AMBER_PROGRAMS, cached, require_program, run_program
from openmm_tss.molecules.reading.amber import read_amber
from openmm_tss.molecules.reading.parsing import Coordinates
from openmm_tss.molecules.record import Record, naming
from openmm_tss.molecules.system.model import Model

# Raise this when the same molecule would get other parameters.
_RECIPE = 1
_LARGEST_ROUNDING = 0.002  # e for each atom: sqm prints three decimals.
_LEAP_SCRIPT = """source leaprc.gaff2
loadamberparams ligand.frcmod
ligand = loadmol2 charged.mol2
saveamberparm ligand ligand.prmtop ligand.inpcrd
quit
"""


def gaff_model(ligand: Ligand, record: Record) -> Model:
    molecule = ligand.molecule
    with naming(ligand.place), rdBase.BlockLogs():
        text = cached(_key(molecule), lambda: _make_prmtop(molecule))
    record.notes.append(f"{ligand.place}: parameters are GAFF2 with AM1-BCC charges, from AmberTools.")
    path = Path(ligand.place)
    return read_amber(path, text, Coordinates(path, positions_of(molecule), None))


def _key(molecule: Chem.Mol) -> str:
    # The programs have no version option, so an installation is told by its files.
    programs = [Path(require_program(name)).resolve() for name in AMBER_PROGRAMS]
    installed = [(str(path), path.stat().st_size, path.stat().st_mtime_ns) for path in programs]
    atoms = [(atom.GetAtomicNum(), atom.GetFormalCharge()) for atom in molecule.GetAtoms()]
    bonds = [(b.GetBeginAtomIdx(), b.GetEndAtomIdx(), b.GetBondType().name) for b in molecule.GetBonds()]
    return repr((_RECIPE, rdBase.rdkitVersion, installed, Chem.MolToSmiles(molecule), atoms, bonds))


def _make_prmtop(molecule: Chem.Mol) -> str:
    charge = Chem.GetFormalCharge(molecule)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "ligand.sdf").write_text(Chem.MolToMolBlock(_standard_pose(molecule)), encoding="ascii")
        typed = run_program(
            "antechamber -i ligand.sdf -fi mdl -o typed.mol2 -fo mol2 -at gaff2 -c bcc -rn LIG -dr no "
            f"-nc {charge}",
            folder,
            "typed.mol2",
        )
        (folder / "charged.mol2").write_text(_with_even_charges(typed, molecule), encoding="ascii")
        extra = run_program(
            "parmchk2 -i charged.mol2 -f mol2 -o ligand.frcmod -s gaff2", folder, "ligand.frcmod"
        )
        if missing := [line[:11].strip() for line in extra.split("\n") if "ATTN" in line]:
            raise InputError(f"GAFF2 has no parameters for {', '.join(missing[:5])}. Supply your own.")
        (folder / "leap.in").write_text(_LEAP_SCRIPT, encoding="ascii")
        return run_program("tleap -s -f leap.in", folder, "ligand.prmtop")


def _standard_pose(molecule: Chem.Mol) -> Chem.Mol:
    """An untitled copy in a conformer that depends on its chemistry alone, as the charges then do."""
    keep_hydrogens = Chem.SmilesParserParams()
    keep_hydrogens.removeHs = False
    standard = Chem.MolFromSmiles(Chem.MolToSmiles(molecule), keep_hydrogens)
    written_order = list(molecule.GetPropsAsDict(True, True)["_smilesAtomOutputOrder"])
    conformer = Chem.Conformer(molecule.GetNumAtoms())
    for atom, point in zip(written_order, embedded(standard).GetConformer().GetPositions(), strict=True):
        conformer.SetAtomPosition(atom, point.tolist())
    posed = Chem.Mol(molecule)
    posed.RemoveAllConformers()
    posed.AddConformer(conformer)
    posed.SetProp("_Name", "LIG")
    return posed


def _with_even_charges(mol2: str, molecule: Chem.Mol) -> str:
    lines = mol2.split("\n")
    start = lines.index("@<TRIPOS>ATOM") + 1
    rows = slice(start, start + molecule.GetNumAtoms())
    fields = [line.rsplit(maxsplit=1) for line in lines[rows]]
    charges = _evened(np.array([float(charge) for _, charge in fields]), molecule)
    lines[rows] = [f"{rest} {charge:.10f}" for (rest, _), charge in zip(fields, charges, strict=True)]
    return "\n".join(lines)


def _evened(charges: Floats, molecule: Chem.Mol) -> Floats:
    """Equal on symmetric atoms, and summing to the formal charge."""
    excess = charges.mean() - Chem.GetFormalCharge(molecule) / len(charges)
    if not abs(excess) < _LARGEST_ROUNDING:
        raise InputError(f"the AM1-BCC charges sum to {charges.sum():+.3f} e, not to the formal charge.")
    classes = np.array(Chem.CanonicalRankAtoms(skeleton(molecule), breakTies=False))
    return np.array([charges[classes == each].mean() for each in classes]) - excess
