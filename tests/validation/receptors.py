"""Prepared receptors are read as published: with every atom of the file, and no other.

python tests/validation/receptors.py --data FOLDER [--cofactors] [NAME ...]

FOLDER holds NAME/protein.pdb, and perhaps NAME/cofactors.sdf. The counts come from the file's own columns.
"""

import argparse
import sys
import time
from collections import Counter
from pathlib import Path

from openmm_tss.errors import InputError
from openmm_tss.molecules.options import Environment, SystemOptions
from openmm_tss.molecules.preparation import read_assembly
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.molecules.system.forces import net_charge


def check(folder, with_cofactors):
    path, supplied = folder / "protein.pdb", folder / "cofactors.sdf"
    lines = [line for line in path.read_text().splitlines() if line.startswith(("ATOM", "HETATM"))]
    source = MoleculeSource(path, cofactors=(supplied,) if with_cofactors and supplied.exists() else ())
    start = time.process_time()
    try:
        assembly = read_assembly(source, SystemOptions(), Environment("water"))
    except InputError as error:
        print(f"{folder.name}: refused: {error}")
        return False
    seconds = time.process_time() - start
    residues = list(assembly.topology.residues())
    residues = residues[: len(residues) - assembly.record.facts.get("cofactors", 0)]
    found = Counter(atom.element.symbol.upper() for residue in residues for atom in residue.atoms())
    given = Counter(line[75:78].strip(" 0123456789").upper() for line in lines)
    same = found == given and (assembly.index_of >= 0).all()
    print(
        f"{folder.name}: {len(lines)} atoms, {sum(residue.name == 'HOH' for residue in residues)} waters, "
        f"charge {round(net_charge(assembly.model.system)):+d}, {seconds:.1f} s, "
        f"{'as published' if same else f'gained {found - given}, lost {given - found}'}",
        *(f"\n    {warning}" for warning in assembly.record.warnings),
        flush=True,
    )
    return same


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument(
        "--cofactors", action="store_true", help="also read these, which takes AM1-BCC's time"
    )
    parser.add_argument("names", nargs="*")
    given = parser.parse_args()
    folders = [given.data / name for name in given.names] or sorted(
        p.parent for p in given.data.glob("*/protein.pdb")
    )
    if not folders:
        parser.error(f"{given.data} has no folder with a protein.pdb")
    sys.exit(not all([check(folder, given.cofactors) for folder in folders]))  # noqa: C419
