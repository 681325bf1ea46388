"""AM1-BCC charges from AmberTools, for any force field: several molecules at once, and each only once."""

import itertools
import json
import logging
import tempfile
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import numpy as np
from rdkit import Chem, rdBase

from openmm_tss.arrays import Floats
from openmm_tss.cores import usable_cores
from openmm_tss.errors import InputError, Problems
from openmm_tss.molecules.ligands.chemistry import Ligand, embedded, skeleton
from openmm_tss.molecules.ligands.gaff import atom_rows, run_antechamber
from openmm_tss.molecules.ligands.programs import installation, keep, recall
from openmm_tss.molecules.record import naming
from openmm_tss.wording import printable

logger = logging.getLogger(__name__)
# Preparation comes before a run sets the level of its log.
logger.setLevel(logging.INFO)

# Raise this when the same molecule would get other charges.
_RECIPE = 2
_LARGEST_ROUNDING = 0.002  # e for each atom: sqm prints three decimals.


def known_charges(molecule: Chem.Mol) -> Floats | None:
    """Those that were computed before. It refuses if none could be computed."""
    text = recall(_key(molecule))
    return None if text is None else np.array(json.loads(text))


def compute_charges(ligands: Sequence[Ligand]) -> list[Floats]:
    """Each is cached as soon as it is done, so a failure or Ctrl-C loses none of the others."""
    if not ligands:
        return []
    keys = [_key(ligand.molecule) for ligand in ligands]
    distinct = dict(zip(keys, ligands, strict=True))
    threads, done, stop = min(len(distinct), usable_cores()), itertools.count(1), threading.Event()

    def charge(key: str, posed: Chem.Mol) -> Floats:
        charges = _am1bcc(posed, stop)
        keep(key, json.dumps(charges.tolist()))
        logger.info("Charged %d of %d: %s.", next(done), len(distinct), printable(distinct[key].place))
        return charges

    logger.info("Computing AM1-BCC charges for %d molecule(s), %d at a time.", len(distinct), threads)
    futures, found = {}, {}
    with Problems() as problems, rdBase.BlockLogs():
        pool = ThreadPoolExecutor(threads)
        try:
            for key, ligand in distinct.items():
                with problems.noting(), naming(ligand.place):
                    # In this thread, because RDKit handles Ctrl-C itself while it embeds.
                    futures[key] = pool.submit(charge, key, _standard_pose(ligand.molecule))
            # RDKit puts the handler back in such a way that Ctrl-C no longer breaks into a long wait.
            while wait(futures.values(), timeout=0.1).not_done:
                pass
            for key, future in futures.items():
                with problems.noting(), naming(distinct[key].place):
                    found[key] = future.result()
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
    return [found[key] for key in keys]


def _key(molecule: Chem.Mol) -> str:
    installed = installation("antechamber", "sqm")
    atoms = [(atom.GetAtomicNum(), atom.GetFormalCharge()) for atom in molecule.GetAtoms()]
    bonds = [(b.GetBeginAtomIdx(), b.GetEndAtomIdx(), b.GetBondType().name) for b in molecule.GetBonds()]
    return repr((_RECIPE, rdBase.rdkitVersion, installed, Chem.MolToSmiles(molecule), atoms, bonds))


def _am1bcc(posed: Chem.Mol, stop: threading.Event) -> Floats:
    with tempfile.TemporaryDirectory() as name:
        lines = run_antechamber(posed, Path(name), "-c bcc", stop)
    return _evened(np.array([float(line.split()[-1]) for line in lines[atom_rows(lines, posed)]]), posed)


def _standard_pose(molecule: Chem.Mol) -> Chem.Mol:
    """A copy in a conformer that depends on its chemistry alone, as the charges then do."""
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
    return posed


def _evened(charges: Floats, molecule: Chem.Mol) -> Floats:
    """Equal on symmetric atoms, and summing to the formal charge."""
    excess = charges.mean() - Chem.GetFormalCharge(molecule) / len(charges)
    if not abs(excess) < _LARGEST_ROUNDING:
        raise InputError(f"the AM1-BCC charges sum to {charges.sum():+.3f} e, not to the formal charge.")
    classes = np.array(Chem.CanonicalRankAtoms(skeleton(molecule), breakTies=False))
    return np.array([charges[classes == each].mean() for each in classes]) - excess
