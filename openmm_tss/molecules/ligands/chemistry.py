"""From a record's text to one complete molecule in three dimensions."""

from dataclasses import dataclass

import numpy as np
from rdkit import Chem, rdBase
from rdkit.Chem import rdDistGeom, rdForceFieldHelpers, rdMolTransforms

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.molecules.ligands.file_charges import FileCharges, read_charges
from openmm_tss.molecules.reading.sdf import Entry
from openmm_tss.molecules.record import Record, naming
from openmm_tss.molecules.source import is_smiles, suffix_of

MAX_ATOMS = 250
_MAX_CHARACTERS = 1_000_000
_ELEMENTS = ("H", "C", "N", "O", "F", "P", "S", "Cl", "Br", "I")
_CONFORMERS = 10
_CLOSEST, _LONGEST_BOND = 0.5, 3.0  # Å.


@dataclass(frozen=True)
class Ligand:
    """The record's atoms in its order, then any added hydrogens. `posed` means it gave coordinates."""

    molecule: Chem.Mol
    place: str
    posed: bool
    charges: FileCharges | None = None
    """The partial charges that the record has, if any, in the order of its atoms."""


def positions_of(molecule: Chem.Mol) -> Floats:
    """In nm."""
    return np.array(molecule.GetConformer().GetPositions()) / 10


def read_ligand(entry: Entry, record: Record) -> Ligand:
    with naming(entry.place), rdBase.BlockLogs():
        given = _parse(entry)
        _check_chemistry(given)
        posed = _has_pose(given)
        if posed:
            given.GetConformer().Set3D(True)
            Chem.AssignStereochemistryFrom3D(given)
        molecule = Chem.AddHs(given, addCoords=posed)
        _check_size(molecule)
        if (added := molecule.GetNumAtoms() - given.GetNumAtoms()) and not is_smiles(entry.path):
            record.warnings.append(
                f"{entry.place}: {added} missing hydrogens were added, by valence and not for any pH."
            )
        if not posed:
            _check_stereochemistry(given)
            molecule = embedded(molecule)
            record.notes.append(f"{entry.place}: there are no 3-D coordinates, so RDKit made some.")
        _turn_acids_syn(molecule, given.GetNumAtoms() if posed else 0)
        record.notes.append(f"{entry.place}: read as {Chem.MolToSmiles(Chem.RemoveHs(molecule))}.")
    charges = read_charges(entry, given.GetNumAtoms(), added, Chem.GetFormalCharge(molecule))
    return Ligand(molecule, entry.place, posed, charges)


def embedded(molecule: Chem.Mol) -> Chem.Mol:
    """A copy with the lowest of a few seeded conformers."""
    trial = Chem.Mol(molecule)
    if not _embed(trial, random_start=False) and not _embed(trial, random_start=True):
        raise InputError("no 3-D structure could be made. Is its stereochemistry possible?")
    best = 0
    # MMFF has its own aromaticity, which it writes into the molecule that it is given.
    if rdForceFieldHelpers.MMFFHasAllMoleculeParams(Chem.Mol(trial)):
        outcomes = rdForceFieldHelpers.MMFFOptimizeMoleculeConfs(trial, maxIters=1000)
        best = int(np.argmin([round(energy, 3) for _, energy in outcomes]))
    result = Chem.Mol(molecule)
    result.RemoveAllConformers()
    result.AddConformer(trial.GetConformers()[best], assignId=True)
    return result


def skeleton(molecule: Chem.Mol) -> Chem.Mol:
    """Elements and bonds alone, so that resonance forms are alike."""
    return graph_of(
        [atom.GetAtomicNum() for atom in molecule.GetAtoms()],
        [(bond.GetBeginAtomIdx(), bond.GetEndAtomIdx()) for bond in molecule.GetBonds()],
    )


def graph_of(elements: list[int], bonds: list[tuple[int, int]]) -> Chem.Mol:
    graph = Chem.RWMol()
    for element in elements:
        atom = Chem.Atom(element)
        atom.SetNoImplicit(True)
        graph.AddAtom(atom)
    for first, second in bonds:
        graph.AddBond(first, second, Chem.BondType.SINGLE)
    graph.UpdatePropertyCache(strict=False)
    Chem.FastFindRings(graph)
    return graph.GetMol()


def _turn_acids_syn(molecule: Chem.Mol, first_added: int) -> None:
    """RDKit points an added proton away from the carbonyl, where it is rarely found and slow to leave."""
    for atoms in molecule.GetSubstructMatches(Chem.MolFromSmarts("[OX1,SX1]=[CX3]-[OX2,SX2]-[#1]")):
        if atoms[3] >= first_added:
            rdMolTransforms.SetDihedralDeg(molecule.GetConformer(), *atoms, 0.0)


def _embed(molecule: Chem.Mol, random_start: bool) -> bool:
    """RDKit swallows Ctrl-C and gives no conformers. It is seeded, so a true failure is one that repeats."""
    settings = {"maxAttempts": 20, "randomSeed": 1, "useRandomCoords": random_start}
    if rdDistGeom.EmbedMultipleConfs(molecule, _CONFORMERS, **settings):
        return True
    if rdDistGeom.EmbedMultipleConfs(molecule, _CONFORMERS, **settings):
        raise KeyboardInterrupt
    return False


def _parse(entry: Entry) -> Chem.Mol:
    if len(entry.text) > _MAX_CHARACTERS:
        raise InputError(f"the record is over the limit of {_MAX_CHARACTERS:,} characters.")
    text = entry.text.encode("ascii", errors="replace").decode()
    try:
        if is_smiles(entry.path):
            # RDKit would take what follows a space for a name, and read only part of the molecule.
            kind = "SMILES"
            molecule = Chem.MolFromSmiles(text, sanitize=False) if len(text.split()) == 1 else None
        elif suffix_of(entry.path) == ".mol2":
            kind = (
                "MOL2 with Tripos atom types and hydrogens. If it has GAFF's types, convert it with "
                "'antechamber -i IN.mol2 -fi mol2 -o OUT.mol2 -fo mol2 -at sybyl', which keeps its charges"
            )
            molecule = Chem.MolFromMol2Block(text, removeHs=False)
        else:
            kind = "an SDF record"
            molecule = Chem.MolFromMolBlock(text, sanitize=False, removeHs=False)
        if molecule is None or not molecule.GetNumAtoms():
            raise InputError(f"cannot be read as {kind}.")
        _check_size(molecule)
        Chem.SanitizeMol(molecule)
        if is_smiles(entry.path):
            Chem.SetBondStereoFromDirections(molecule)
        Chem.AssignStereochemistry(molecule, cleanIt=True, force=True)
    except InputError:
        raise
    except (ValueError, RuntimeError) as error:
        detail = " ".join(str(error).split())[:200]
        raise InputError(f"this is not a valid molecule (atoms count from 0): {detail}.") from None
    return molecule


def _check_size(molecule: Chem.Mol) -> None:
    if molecule.GetNumAtoms() > MAX_ATOMS:
        raise InputError(f"the molecule has {molecule.GetNumAtoms():,} atoms; the limit is {MAX_ATOMS}.")


def _check_chemistry(molecule: Chem.Mol) -> None:
    if (pieces := len(Chem.GetMolFrags(molecule))) > 1:
        raise InputError(f"this is a salt or mixture of {pieces} molecules. Keep only one.")
    for atom in molecule.GetAtoms():
        name = f"atom {atom.GetIdx()} ({atom.GetSymbol()}, counting from 0)"
        if atom.GetSymbol() not in _ELEMENTS:
            raise InputError(f"{name} is not one of the supported elements, {', '.join(_ELEMENTS)}.")
        if atom.GetNumRadicalElectrons():
            raise InputError(f"{name} is a radical. Is a hydrogen or a charge missing?")
    for bond in molecule.GetBonds():
        if bond.HasQuery() or bond.GetBondType().name not in ("SINGLE", "DOUBLE", "TRIPLE", "AROMATIC"):
            raise InputError(f"bond {bond.GetIdx()} (counting from 0) has no definite order.")


def _has_pose(molecule: Chem.Mol) -> bool:
    if not molecule.GetNumConformers():
        return False
    points = positions_of(molecule) * 10
    if not np.isfinite(points).all():
        raise InputError("a coordinate is not a number.")
    if not points[:, 2].any():
        # A flat molecule may truly lie in the plane, but a drawing does so with tetrahedral atoms too.
        declared = molecule.HasProp("_MolFileInfo") and molecule.GetProp("_MolFileInfo")[20:22] == "3D"
        if not declared or not points.any() or any(a.GetDegree() > 3 for a in molecule.GetAtoms()):
            return False
    distances = np.linalg.norm(points[:, None] - points, axis=-1)
    overlapping = np.triu(distances < _CLOSEST, 1)
    stretched = (distances > _LONGEST_BOND) & Chem.GetAdjacencyMatrix(molecule).astype(bool)
    for first, second in np.argwhere(overlapping | stretched):
        raise InputError(
            f"atoms {first} and {second} (counting from 0) cannot be {distances[first, second]:.2f} Å apart."
        )
    return True


def _check_stereochemistry(molecule: Chem.Mol) -> None:
    for element in Chem.FindPotentialStereo(Chem.Mol(molecule)):
        if element.specified == Chem.StereoSpecified.Specified:
            continue
        if element.type == Chem.StereoType.Atom_Tetrahedral:
            what = f"the stereocentre at atom {element.centeredOn}"
        else:
            bond = molecule.GetBondWithIdx(element.centeredOn)
            what = f"the double bond between atoms {bond.GetBeginAtomIdx()} and {bond.GetEndAtomIdx()}"
        raise InputError(f"{what} (counting from 0) is undefined. Specify it, or give 3-D coordinates.")
