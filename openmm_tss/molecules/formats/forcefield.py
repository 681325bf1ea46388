"""A PDB or mmCIF structure, parameterised by force field XML."""

import functools
import itertools
from collections.abc import Iterable

import numpy as np
import openmm
from openmm import app

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.molecules.connectivity import Molecules, find_molecules, links, make_whole
from openmm_tss.molecules.elements import describe
from openmm_tss.molecules.forces import bonded_forces, check_forces, term_atoms
from openmm_tss.molecules.formats.completion import build_system, complete
from openmm_tss.molecules.formats.forcefield_files import load_forcefield
from openmm_tss.molecules.formats.parsing import naming, parsing
from openmm_tss.molecules.formats.perception import add_bonds, check_bonds
from openmm_tss.molecules.formats.structure import Structure, read_structure
from openmm_tss.molecules.lennard_jones import read_lennard_jones
from openmm_tss.molecules.model import Model
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.plain import as_quantity, constraint_lengths, nanometres, ordered
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.solute import check_solute_size, choose_solute, is_solvated, list_molecules
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.molecules.water import Water, identify_water, water_of

DEFAULT_FORCEFIELD = ("amber14-all.xml",)
KIND = "a structure for this force field"


def read_with_forcefield(source: MoleculeSource, options: SystemOptions, record: Record) -> Model:
    structure = read_structure(source.path, record)
    waters = sum(residue.name == "HOH" for residue in structure.topology.residues())
    box = structure.coordinates.box if is_solvated(waters, structure.coordinates.box) else None
    with naming(source.path):
        modeller, variants, anchor = _molecules_to_keep(structure, box, source.solute, record)

    names = source.forcefields or DEFAULT_FORCEFIELD
    forcefield = load_forcefield(names, record)
    with parsing(source.path, KIND), naming(source.path):
        own_water = own_water_of(forcefield)
    if own_water is None and any(residue.name == "HOH" for residue in modeller.topology.residues()):
        names = (*names, f"amber14/{options.water}.xml")
        forcefield = load_forcefield(names, record)
    record.notes.append(f"The force field is {' with '.join(names)}.")

    with parsing(source.path, KIND), naming(source.path):
        system = complete(modeller, forcefield, variants, options.seed, record)
        topology = modeller.topology
        check_forces(system)
        check_terms(forcefield, system, topology, record)
        molecules = find_molecules(topology, system)
        first_atom = next(list(topology.residues())[anchor].atoms())
        solute = molecules.atoms(molecules.labels[first_atom.index])
        check_solute_size(len(solute))
    model = Model(system, topology, nanometres(modeller.positions), box, solute=solute)
    if own_water is not None:
        model.own_water, model.parameterise = own_water, functools.partial(build_system, forcefield)
    return model


def _molecules_to_keep(
    structure: Structure, box: Floats | None, selection: str | None, record: Record
) -> tuple[app.Modeller, list[str | None], int]:
    """All of a solvated structure, or else the solute alone; their variants; the solute's first residue."""
    topology, positions, cell = structure.topology, structure.coordinates.positions, structure.coordinates.box
    add_bonds(topology, positions, box)
    if structure.lists_bonds:
        record.notes.append("Bonds come from atom names and distances; the file's own list is not used.")
    if cell is not None:
        positions = make_whole(positions, links(topology), cell)
        if box is None:
            record.notes.append("The structure is not solvated, so its cell is not used as the box.")
    molecules, atoms = find_molecules(topology), list(topology.atoms())
    if selection is None:
        _require_connected(topology.residues(), molecules)
    solute = choose_solute(topology, molecules, selection)
    modeller = app.Modeller(topology, as_quantity(positions))
    kept = list(topology.residues())
    if box is None:
        kept = list(dict.fromkeys(atoms[index].residue for index in solute))
        _require_connected(kept, molecules)
        others = np.setdiff1d(molecules.labels, molecules.labels[solute[:1]])
        if len(others):
            modeller.delete(set(topology.residues()) - set(kept))
            record.notes.append(
                f"Left out, as no part of the solute: {list_molecules(atoms, molecules, others)}."
            )
    check_bonds(modeller.topology, nanometres(modeller.positions))
    return (
        modeller,
        [structure.variants[residue.index] for residue in kept],
        kept.index(atoms[solute[0]].residue),
    )


def _require_connected(residues: Iterable[app.Residue], molecules: Molecules) -> None:
    for residue in residues:
        first, *others = residue.atoms()
        for atom in others:
            if molecules.labels[atom.index] != molecules.labels[first.index]:
                raise InputError(
                    f"no chain of bonds leads from {describe(first)} to {describe(atom)}. An atom between "
                    "them is missing or misplaced, or two molecules share one residue number."
                )


def own_water_of(forcefield: app.ForceField) -> Water | None:
    found = water_of(forcefield)
    if found is None:
        return None
    system, topology = found
    name = identify_water(system, read_lennard_jones(system), np.arange(system.getNumParticles()))
    return Water(name or "force field", system, topology)


def check_terms(
    forcefield: app.ForceField, system: openmm.System, topology: app.Topology, record: Record
) -> None:
    """OpenMM leaves out, without a word, any bond or angle that the force field has no parameters for."""
    terms = {atoms for force in bonded_forces(system) for atoms in term_atoms(force)}
    terms |= constraint_lengths(system).keys()
    terms |= {atoms[::-1] for atoms in terms}
    neighbours: dict[app.Atom, list[app.Atom]] = {}
    for first, second in topology.bonds():
        if first.element is None or second.element is None:
            continue
        if (first.index, second.index) not in terms:
            raise InputError(f"the force field has no bond from {describe(first)} to {describe(second)}.")
        neighbours.setdefault(first, []).append(second)
        neighbours.setdefault(second, []).append(first)
    missing = [
        centre
        for centre, around in neighbours.items()
        for a, b in itertools.combinations(around, 2)
        if (a.index, centre.index, b.index) not in terms and ordered(a.index, b.index) not in terms
    ]
    if missing:
        record.warnings.append(
            f"The force field has no parameters for {len(missing)} of the angles, "
            f"the first at {describe(missing[0])}."
        )
    _warn_of_opls(forcefield, system, record)


def _warn_of_opls(forcefield: app.ForceField, system: openmm.System, record: Record) -> None:
    """OPLS files, such as LigParGen's, rely on a script of the user's to apply the geometric rule."""
    scales = [
        (generator.coulomb14scale, generator.lj14scale)
        for generator in forcefield.getGenerators()
        if isinstance(generator, app.forcefield.NonbondedGenerator)
    ]
    if (0.5, 0.5) in scales and not any(
        isinstance(f, openmm.CustomNonbondedForce) for f in system.getForces()
    ):
        record.warnings.append(
            "The force field scales 1-4 pairs as OPLS does, but its XML mixes σ by Lorentz-Berthelot. "
            "For OPLS's geometric rule, supply GROMACS files."
        )
