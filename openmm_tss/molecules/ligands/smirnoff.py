"""SMIRNOFF force fields, such as OpenFF's Sage, applied by the OpenFF toolkit and Interchange."""

import functools
import io
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from openmm import app
from rdkit import Chem

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.molecules.ligands.chemistry import positions_of
from openmm_tss.molecules.ligands.programs import require_openff
from openmm_tss.molecules.record import Record, naming
from openmm_tss.molecules.system.checks import check_system
from openmm_tss.molecules.system.forces import remove_ensemble_forces
from openmm_tss.molecules.system.model import Model

_SUFFIX = ".offxml"
# Interchange leaves out the terms of a missing section without a word.
_NEEDED = ("Bonds", "Angles", "ProperTorsions", "vdW", "Electrostatics")
_CHARGE_MODELS = ("NAGLCharges", "ChargeIncrementModel")
_TERMS = {2: "bond", 3: "angle", 4: "torsion"}


class Smirnoff:
    """`wanted` is a file, or else the name of an installed force field."""

    def __init__(self, wanted: str, record: Record) -> None:
        is_file = wanted.lower().endswith(_SUFFIX) and (Path(wanted).name != wanted or Path(wanted).exists())
        if not is_file and not wanted.lower().endswith(_SUFFIX) and not wanted.lower().startswith("openff"):
            raise _unknown(wanted)
        with naming(f"--ligand-forcefield {wanted}"):
            versions = require_openff()
        if is_file:
            self.label, text, variant = Path(wanted).name, record.read(Path(wanted)), ""
        else:
            path = _installed_file(wanted)
            self.label, text = wanted.lower().removesuffix(_SUFFIX), path.read_text("utf-8")
            variant = f"{path.name}, "
        self.name = f"{self.label} ({variant}by OpenFF {versions})"
        with naming(wanted):
            self._forcefield = _parsed(text)
        self._sections = self._forcefield.registered_parameter_handlers
        self.charge_model = next((each for each in _CHARGE_MODELS if each in self._sections), None)

    def has_library_charges(self, molecule: Chem.Mol) -> bool:
        """As in SMIRNOFF, they count only if they cover the whole molecule."""
        if "LibraryCharges" not in self._sections:
            return False
        with _refusing(f"{self.label} cannot be applied"):
            matches = self._forcefield["LibraryCharges"].find_matches(_converted(molecule).to_topology())
        return len({atom for atoms in matches for atom in atoms}) == molecule.GetNumAtoms()

    def model(self, molecule: Chem.Mol, charges: Floats | None) -> Model:
        """Without `charges`, it gets the library's."""
        from openff.toolkit import Quantity

        with _refusing(f"{self.label} cannot be applied"):
            converted = _converted(molecule)
            if charges is not None:
                converted.partial_charges = Quantity(charges, "elementary_charge")
            interchange = self._forcefield.create_interchange(
                converted.to_topology(),
                charge_from_molecules=None if charges is None else [converted],
                # Ours are checked already, to the tolerance of every other input.
                allow_nonintegral_charges=charges is not None,
            )
            # As from any other input, a constrained bond keeps its term until the System is finished.
            system = interchange.to_openmm_system(add_constrained_forces=True)
        if sites := system.getNumParticles() - molecule.GetNumAtoms():
            raise InputError(
                f"{self.label} gives it {sites} virtual site(s), which are not supported on a molecule from "
                "SDF, MOL2 or SMILES. Use a force field without them, such as openff-2.2.0."
            )
        remove_ensemble_forces(system)
        with naming(f"with {self.label}"):
            check_system(system)
        return Model(system, _topology(molecule), positions_of(molecule), None)


def _installed() -> dict[str, Path]:
    from openff.toolkit import get_available_force_fields

    return {path.stem.lower(): path for path in map(Path, get_available_force_fields(full_paths=True))}


def _installed_file(wanted: str) -> Path:
    """The variant without constraints, if there is one, since they are added later."""
    name, installed = wanted.lower().removesuffix(_SUFFIX), _installed()
    if path := installed.get(name.replace("-", "_unconstrained-", 1)) or installed.get(name):
        return path
    raise _unknown(wanted)


def _unknown(wanted: str) -> InputError:
    try:
        require_openff()
        # Less the water models, the variants and the release candidates.
        names = sorted(name for name in _installed() if name.startswith("openff-") and "rc" not in name)
        choices = f"one of those installed: {', '.join(names) or 'none'}"
    except InputError:
        choices = "with the OpenFF toolkit a name such as openff-2.2.0"
    what = "no such file or force field" if wanted.lower().endswith(_SUFFIX) else "no such force field"
    return InputError(f"--ligand-forcefield {wanted}: there is {what}. Give gaff2, FILE.offxml or {choices}.")


@functools.lru_cache(maxsize=2)
def _parsed(text: str) -> Any:
    """From text, so that the toolkit searches no folders. It reads quantities with Pint, and runs no code."""
    from openff.toolkit import ForceField

    with _refusing("this cannot be read as a SMIRNOFF force field"):
        forcefield = ForceField(io.StringIO(text.lstrip()), load_plugins=False)
    if missing := [each for each in _NEEDED if each not in forcefield.registered_parameter_handlers]:
        raise InputError(f"this is not a whole force field: it has no section {', '.join(missing)}.")
    return forcefield


@contextmanager
def _refusing(what: str) -> Iterator[None]:
    """The toolkit's exceptions share no base, and its advice is for its own Python interface."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        if terms := getattr(error, "unassigned_topology_atom_tuples", None):
            names = sorted("-".join(f"{a.symbol}{a.molecule_atom_index}" for a in term) for term in terms)
            detail = f"it has no parameters for the {_TERMS[len(terms[0])]} {', '.join(names[:5])}"
            detail += " (atoms count from 0)"
        else:
            detail = " ".join(str(error).split()).rpartition("SMIRNOFFParseError'>")[2]
            detail = detail.partition("If this is a desired")[0].strip(" .")[:300] or type(error).__name__
        raise InputError(f"{what}: {detail}.") from None


def _converted(molecule: Chem.Mol) -> Any:
    from openff.toolkit import Molecule

    plain = Chem.Mol(molecule)
    # SMIRNOFF has its own model of aromaticity.
    Chem.Kekulize(plain, clearAromaticFlags=True)
    # The pose has settled the stereochemistry. The toolkit would also ask for that of amines, which invert.
    converted = Molecule.from_rdkit(plain, allow_undefined_stereo=True, hydrogens_are_explicit=True)
    converted.partial_charges = None
    return converted


def _topology(molecule: Chem.Mol) -> app.Topology:
    """With the names that AmberTools gives, so that a selection means the same with either force field."""
    topology, counts, atoms = app.Topology(), Counter[str](), []
    residue = topology.addResidue("LIG", topology.addChain())
    for atom in molecule.GetAtoms():
        counts[symbol := atom.GetSymbol()] += 1
        atoms.append(topology.addAtom(f"{symbol}{counts[symbol]}", app.Element.getBySymbol(symbol), residue))
    for bond in molecule.GetBonds():
        topology.addBond(atoms[bond.GetBeginAtomIdx()], atoms[bond.GetEndAtomIdx()])
    return topology
