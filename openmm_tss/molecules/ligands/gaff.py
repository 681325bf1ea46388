"""GAFF2 parameters, from AmberTools."""

import re
import tempfile
import threading
from pathlib import Path

from rdkit import Chem

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.molecules.ligands.chemistry import positions_of
from openmm_tss.molecules.ligands.programs import installation, keep, recall, require_program, run_program
from openmm_tss.molecules.reading.amber import read_amber
from openmm_tss.molecules.reading.parsing import Coordinates
from openmm_tss.molecules.system.model import Model

_TYPES = re.compile(r"^ *..(?:-..)*")
_LEAP_SCRIPT = """source leaprc.gaff2
loadamberparams ligand.frcmod
ligand = loadmol2 charged.mol2
saveamberparm ligand ligand.prmtop ligand.inpcrd
quit
"""


class Gaff:
    name = "GAFF2"
    charge_model = None

    def __init__(self) -> None:
        for program in ("antechamber", "parmchk2", "tleap"):
            require_program(program)

    def has_library_charges(self, molecule: Chem.Mol) -> bool:
        return False

    def model(self, molecule: Chem.Mol, charges: Floats | None) -> Model:
        assert charges is not None
        if molecule.GetNumAtoms() == 1:
            raise InputError(
                "GAFF2 has no parameters for an ion of one atom. --ligand-forcefield openff-2.2.0 has them."
            )
        path = Path("GAFF2's topology")
        return read_amber(path, _prmtop(molecule, charges), Coordinates(path, positions_of(molecule), None))


def run_antechamber(
    molecule: Chem.Mol, folder: Path, flags: str = "", stop: threading.Event | None = None
) -> list[str]:
    """The lines of a MOL2 file with GAFF2's types, which follow from the bonds and not from the pose."""
    untitled = Chem.Mol(molecule)
    untitled.SetProp("_Name", "LIG")
    (folder / "ligand.sdf").write_text(Chem.MolToMolBlock(untitled), encoding="ascii")
    command = "antechamber -i ligand.sdf -fi mdl -o typed.mol2 -fo mol2 -at gaff2 -rn LIG -dr no"
    charge = Chem.GetFormalCharge(molecule)
    return run_program(f"{command} -nc {charge} {flags}", folder, "typed.mol2", stop).split("\n")


def atom_rows(mol2: list[str], molecule: Chem.Mol) -> slice:
    start = mol2.index("@<TRIPOS>ATOM") + 1
    return slice(start, start + molecule.GetNumAtoms())


def _prmtop(molecule: Chem.Mol, charges: Floats) -> str:
    # Far from the origin, coordinates would run into each other in AmberTools' columns.
    centred, points = Chem.Mol(molecule), molecule.GetConformer().GetPositions()
    for atom, point in enumerate((points - points.mean(axis=0)).tolist()):
        centred.GetConformer().SetAtomPosition(atom, point)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        lines = run_antechamber(centred, folder)
        rows = atom_rows(lines, molecule)
        lines[rows] = [
            f"{line.rsplit(maxsplit=1)[0]} {charge:.10f}"
            for line, charge in zip(lines[rows], charges, strict=True)
        ]
        (folder / "charged.mol2").write_text("\n".join(lines), encoding="ascii")
        _write_analogies(folder, [line.split()[5] for line in lines[rows]], molecule)
        (folder / "leap.in").write_text(_LEAP_SCRIPT, encoding="ascii")
        return run_program("tleap -s -f leap.in", folder, "ligand.prmtop")


def _write_analogies(folder: Path, types: list[str], molecule: Chem.Mol) -> None:
    """For the terms that GAFF2 lacks.

    They are cached though they are quick: for some impropers, parmchk2 of AmberTools 26 picks another analogy
    from run to run, and the legs of a cycle must agree.
    """
    bonds = [(bond.GetBeginAtomIdx(), bond.GetEndAtomIdx()) for bond in molecule.GetBonds()]
    key = repr((installation("parmchk2"), types, bonds))
    if (text := recall(key)) is None:
        command = "parmchk2 -i charged.mol2 -f mol2 -o ligand.frcmod -s gaff2"
        keep(key, text := run_program(command, folder, "ligand.frcmod"))
    if missing := [_TYPES.findall(line)[0].strip() for line in text.split("\n") if "ATTN" in line]:
        raise InputError(f"GAFF2 has no parameters for {', '.join(missing[:5])}. Supply your own.")
    (folder / "ligand.frcmod").write_text(text, encoding="ascii", errors="replace")
