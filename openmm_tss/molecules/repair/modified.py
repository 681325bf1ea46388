"""Modified residues: phosphorylated ones keep their phosphate, and others may give way to their parents."""

from functools import cache
from importlib.resources import files

import numpy as np
from openmm import app
from pdbfixer import pdbfixer

from openmm_tss.errors import InputError
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.repair.geometry import placed
from openmm_tss.molecules.repair.residues import Atom, Residue
from openmm_tss.molecules.system.elements import describe_residue

# The names with a 1 are Amber's for the monoanions.
PHOSPHORYLATED = {"SEP": "SER", "TPO": "THR", "PTR": "TYR", "S1P": "SER", "T1P": "THR", "Y1P": "TYR"}
_BRIDGES = {"SER": "OG", "THR": "OG1", "TYR": "OH"}
# Roughly the second pKa of a phosphate monoester.
_PKA = 6.0


def name_by_parents(residues: list[Residue]) -> None:
    """Phosphorylated residues take their parents' names, which imply their bonds and hydrogens."""
    for residue in residues:
        parent = PHOSPHORYLATED.get(residue.name)
        if residue.name in _BRIDGES and "P" in residue.heavy_names:
            residue.alias = next(name for name, own in PHOSPHORYLATED.items() if own == residue.name)
        elif parent is not None and residue.heavy_names >= {"N", "CA", "C"}:
            renamed = app.PDBFile._atomNameReplacements[parent] | {"OG": _BRIDGES[parent]}
            residue.atoms = [atom._replace(name=renamed.get(atom.name, atom.name)) for atom in residue.atoms]
            residue.name, residue.alias = parent, residue.name


def complete_phosphate(residue: Residue, ph: float, record: Record) -> None:
    """Its charge follows the file's hydrogens, then the residue's name, then the pH."""
    places, own = residue.places, _heavy_names(residue.name)
    oxygens = [a for a in residue.atoms if a.element is app.element.oxygen and a.name not in own]
    if len(oxygens) > 3 or not places.keys() >= {"P", *own} - {"OXT"}:
        raise InputError(
            f"{residue.alias} {residue.id} lacks heavy atoms, which cannot be built. Supply them, or remove "
            f"what there is of its phosphate and name it {residue.name}."
        )
    bridge = places[_BRIDGES[residue.name]]
    if missing := [name for name in ("O1P", "O2P", "O3P") if name not in places][: 3 - len(oxygens)]:
        stem = np.array([oxygens[0].position if oxygens else places["CB"], bridge, places["P"]])
        free = list(placed(stem, 0.15, 108, np.array([120, 240, 0] if oxygens else [180, 60, 300])))
        free.sort(key=lambda row: -min((np.linalg.norm(row - a.position) for a in oxygens), default=0))
        built = [Atom(name, app.element.oxygen, free[k], is_built=True) for k, name in enumerate(missing)]
        residue.atoms += built
        oxygens += built
        record.notes.append(f"Built {' '.join(missing)} of {residue.alias} {residue.id}.")
    if not residue.has_hydrogens and ("1" in (residue.alias or "") or ph < _PKA):
        farthest = max(oxygens, key=lambda atom: float(np.linalg.norm(atom.position - places["P"])))
        stem = np.array([bridge, places["P"], farthest.position])
        residue.atoms.append(Atom("H1P", app.element.hydrogen, placed(stem, 0.096, 113, 180), is_built=True))


def substitute(residue: Residue, record: Record) -> None:
    """A modified residue that comes with hydrogens may have a template of the user's, so it stays."""
    if not is_replaced(residue):
        return
    standard, label = pdbfixer.substitutions[residue.name], describe_residue(residue)
    if residue.name == "MSE":
        sulfur = {"name": "SD", "element": app.element.sulfur}
        residue.atoms = [atom._replace(**sulfur) if atom.name == "SE" else atom for atom in residue.atoms]
        record.warnings.append(f"The selenomethionine {label} was replaced by methionine.")
    else:
        residue.atoms = [atom for atom in residue.atoms if atom.name in _heavy_names(standard)]
        record.warnings.append(
            f"The modified residue {label} was replaced by {standard}. To keep it, supply it with its "
            "hydrogens and a force field file that has its template."
        )
    residue.name = standard


def is_replaced(residue: Residue) -> bool:
    return (
        residue.name in pdbfixer.substitutions
        and residue.heavy_names >= {"N", "CA", "C"}
        and (residue.name == "MSE" or all(atom.is_heavy for atom in residue.atoms))
    )


@cache
def _heavy_names(name: str) -> frozenset[str]:
    with (files("pdbfixer") / "templates" / f"{name}.pdb").open(encoding="ascii") as stream:
        return frozenset({"OXT", *(atom.name for atom in app.PDBFile(stream).topology.atoms())})
