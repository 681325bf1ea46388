"""Each prepared target becomes a complex in water as it was published, and runs for a picosecond.

The folder holds one folder for each target, with protein.pdb, ligands.sdf and perhaps cofactors.sdf, as in
Open Free Energy's industry benchmark. The first ligand is bound. What the System should hold is counted here
from the files' own text. Small molecules get MMFF94 charges through `charges: file`, which saves hours.
"""

import argparse
import io
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import openmm
from openmm import app
from rdkit import Chem
from rdkit.Chem import AllChem
from scipy.spatial import KDTree

from openmm_tss.errors import InputError, RunError
from openmm_tss.jobs.binding.preparation import prepare
from openmm_tss.jobs.catalog import protocol_from
from openmm_tss.md.engine import GAS_CONSTANT, Dynamics
from openmm_tss.md.platforms import choose_backend
from openmm_tss.molecules.system.plain import masses_of
from openmm_tss.settings.yaml_reader import Document
from openmm_tss.store.encoding import decode_snapshot

OVERLAP, HYDROGEN_BOND = 2.2, 3.5  # Å.
FLAP_TIPS = [("ILE", "50", "N"), ("ILE", "150", "N")]  # Of HIV protease.
STEPS, TIMESTEP = 250, 0.004


def with_charges(source, target, most=None):
    molecules = list(Chem.SDMolSupplier(str(source), removeHs=False))[:most]
    with Chem.SDWriter(str(target)) as writer:
        for molecule in molecules:
            mmff = AllChem.MMFFGetMoleculeProperties(Chem.Mol(molecule))
            charges = np.array([mmff.GetMMFFPartialCharge(index) for index in range(molecule.GetNumAtoms())])
            charges += (Chem.GetFormalCharge(molecule) - charges.sum()) / len(charges)
            molecule.SetProp("atom.dprop.PartialCharge", " ".join(f"{each:.8f}" for each in charges))
            writer.write(molecule)
    return molecules


def published(path, molecules):
    """The elements of all but water, and the oxygens of the waters that no small molecule overlaps."""
    rows = [line for line in path.read_text().splitlines() if line.startswith(("ATOM", "HETATM"))]
    atoms = [
        (row[17:20], row[22:26].strip(), row[12:16].strip(), row[76:78].strip().title(), row[30:54])
        for row in rows
    ]
    points = np.array([[float(text[start : start + 8]) for start in (0, 8, 16)] for *_, text in atoms])
    elements = Counter(element for residue, _, _, element, _ in atoms if residue != "HOH")
    elements += Counter(atom.GetSymbol() for molecule in molecules for atom in molecule.GetAtoms())
    heavy = np.vstack([Chem.RemoveAllHs(each).GetConformer().GetPositions() for each in molecules])
    oxygens = points[[residue == "HOH" and element == "O" for residue, _, _, element, _ in atoms]]
    flaps = points[[atom[:3] in FLAP_TIPS for atom in atoms]]
    large = KDTree(points[[element != "H" for *_, element, _ in atoms]])

    def collide(waters):
        """With another heavy atom of the file. Only such a water may be moved."""
        return large.query(waters, 2)[0][:, 1] < OVERLAP

    return elements, oxygens, oxygens[KDTree(heavy).query(oxygens)[0] >= OVERLAP], flaps, collide


def check(target, scratch, forcefield, picoseconds):
    molecules = with_charges(target / "ligands.sdf", scratch / "ligand.sdf", 1)
    structure = {"path": target / "protein.pdb"}
    if (target / "cofactors.sdf").exists():
        molecules += with_charges(target / "cofactors.sdf", scratch / "cofactors.sdf")
        structure["cofactors"] = scratch / "cofactors.sdf"
    system = {"ligand_forcefield": forcefield, "charges": "file", "ionic_strength": "0.15 M"}
    settings = {"job": "binding", "structure": structure, "ligand": str(scratch / "ligand.sdf"), "seed": 1}
    began = time.process_time()
    bound = prepare(protocol_from(Document(settings | {"system": system}, "validation")).resolved(1))[-1]
    preparing = time.process_time() - began

    elements, oxygens, clear, flaps, collide = published(target / "protein.pdb", molecules)
    start, last = decode_snapshot(bound.files["start.npz"]), max(bound.facts["solute"])
    atoms = list(app.PDBFile(io.StringIO(bound.files["structure.pdb"].decode())).topology.atoms())[: last + 1]
    found = Counter(atom.element.symbol for atom in atoms if atom.residue.name != "HOH")
    # The ligand tells how far everything was moved to the box's centre.
    shift = (
        molecules[0].GetConformer().GetPositions()[0] - 10 * start["positions"][min(bound.facts["solute"])]
    )
    kept = (
        10 * start["positions"][[a.index for a in atoms if a.residue.name == "HOH" and a.name == "O"]] + shift
    )
    faults = [f"atoms lost {dict(elements - found)}, added {dict(found - elements)}"] * (found != elements)
    if len(kept) != len(clear):
        faults.append(f"{len(kept)} waters are kept in place of {len(clear)}")
    elif len(kept) and (moved := (KDTree(kept).query(clear)[0] > 0.01) & ~collide(clear)).any():
        faults.append(f"{moved.sum()} waters have moved")
    if "hiv1" in target.name and not any(
        (np.linalg.norm(flaps - each, axis=1) < HYDROGEN_BOND).sum() == 2 for each in kept
    ):
        faults.append("no water bridges the two flaps")

    whole = openmm.XmlSerializer.deserialize(bound.files["system.xml"].decode())
    backend = choose_backend("CPU").for_system(whole)
    engine = backend.engine(whole, Dynamics(298.15, TIMESTEP, pressure=1.01325))
    engine.restore(start, (1,))
    engine.minimize()
    masses, temperatures = masses_of(whole), []
    freedom = 3 * np.count_nonzero(masses) - whole.getNumConstraints()
    for _ in range(picoseconds):
        engine.step(STEPS)
        end = engine.save()
        temperatures.append(round(masses @ (end["velocities"] ** 2).sum(axis=1) / (freedom * GAS_CONSTANT)))
    heavy = [atom.index for atom in atoms if atom.residue.name != "HOH" and atom.element.atomic_number > 1]
    moved = end["positions"][heavy] - start["positions"][heavy]
    rmsd = np.sqrt(((moved - moved.mean(axis=0)) ** 2).sum(axis=1).mean())
    faults += ["it is not on the kernels"] * (not backend.kernels)
    faults += ["it is too hot or has moved too far"] * (not (temperatures[-1] < 330 and rmsd < 0.15))
    print(
        f"{target.name:26}{len(masses):8,} atoms, charge {bound.facts['net_charge']:+3d}, "
        f"{len(kept):3} of {len(oxygens):3} waters, {len(molecules) - 1} cofactors; "
        f"prepared in {preparing:3.0f} s; "
        f"after each ps {temperatures} K, RMSD {rmsd:.3f} nm"
    )
    return faults, bound.facts["warnings"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--ligand-forcefield", default="openff-2.2.0")
    parser.add_argument("--picoseconds", type=int, default=2)
    parser.add_argument("targets", nargs="*", help="by default all")
    arguments, failed = parser.parse_args(), 0
    names = arguments.targets or sorted(path.parent.name for path in arguments.data.glob("*/protein.pdb"))
    if not names:
        parser.error(f"{arguments.data} has no folder with a protein.pdb")
    for name in names:
        with tempfile.TemporaryDirectory() as scratch:
            try:
                faults, warnings = check(
                    arguments.data / name, Path(scratch), arguments.ligand_forcefield, arguments.picoseconds
                )
            except (InputError, RunError) as error:
                faults, warnings = [f"{name}: {error}"], []
        failed += bool(faults)
        for line in (*(f"FAULT: {each}" for each in faults), *(f"warning: {each}" for each in warnings)):
            print(f"    {line}")
        sys.stdout.flush()
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
