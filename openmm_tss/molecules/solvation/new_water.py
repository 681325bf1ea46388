"""Puts a solute, with any waters that it came with, into the smallest adequate box of water."""

import math

import numpy as np
import openmm
from openmm import app

from openmm_tss.arrays import Ints
from openmm_tss.errors import InputError
from openmm_tss.molecules.options import Environment, SystemOptions
from openmm_tss.molecules.record import MAX_ATOMS, Record
from openmm_tss.molecules.solvation.kept_water import KeptWater
from openmm_tss.molecules.solvation.packing import choose_ions, ion_sites, pack_water
from openmm_tss.molecules.system.box import diameter, smallest_box, volume
from openmm_tss.molecules.system.connectivity import find_molecules
from openmm_tss.molecules.system.elements import describe, displaced_volume
from openmm_tss.molecules.system.forces import nonbonded_force
from openmm_tss.molecules.system.lennard_jones import (
    combine,
    extend_table,
    infer_mixing,
    install_table,
    read_lennard_jones,
)
from openmm_tss.molecules.system.model import Model, subset_model
from openmm_tss.molecules.system.plain import constraint_lengths, forces_of, masses_of, particle_parameters
from openmm_tss.molecules.system.water import (
    Water,
    add_ions,
    ion_file,
    ion_parameters,
    number_density,
    water_model,
)

# Room beyond twice the cutoff, in nm, for the barostat's fluctuations and a pair list's skin.
_WIDTH_MARGIN = 0.25
# In nm: five standard deviations of the width of 216 waters at constant pressure.
_WIDTH_FLUCTUATION = 0.06
# The share of a box's water that may be the input's own.
_MOST_KEPT = 0.7
_NO_DEMANDS = Environment()


def solvate(
    model: Model,
    options: SystemOptions,
    record: Record,
    environment: Environment = _NO_DEMANDS,
    charge: int = 0,
) -> None:
    """Add water after the solute's atoms, at the density it will keep, then salt and counter-ions."""
    if model.check_new_water is not None:
        model.check_new_water()
    if model.own_water is not None:
        warn_if_water_differs(model.own_water.name, options, record)
    water = model.own_water or water_model(options.water)
    atoms = list(model.topology.atoms())
    kept = KeptWater(model)
    width = diameter(model.positions[kept.framed]) + environment.extra_extent + options.image_gap
    while True:
        shape, box = smallest_box(
            width,
            max(2 * options.cutoff + _WIDTH_MARGIN, environment.least_width + _WIDTH_FLUCTUATION),
            options.box_shape,
        )
        room = volume(box) - displaced_volume([atom for atom in atoms if kept.framed[atom.index]])
        sites = max(1, math.ceil(room * number_density(water.name)))
        # A large drop of water needs more room than its solute does.
        if kept.loose <= _MOST_KEPT * sites:
            break
        width = 1.05 * box[0, 0]
    count = sites - kept.loose
    if (total := len(atoms) + count * water.topology.getNumAtoms()) > MAX_ATOMS:
        raise InputError(
            f"with water the system would have {total:,} atoms; the limit is {MAX_ATOMS:,}. "
            "Check cutoff, image_gap and any range of distances, which are in nm."
        )
    solute = model.positions - model.positions[kept.framed].mean(axis=0) + box.sum(axis=0) / 2
    is_heavy = np.array([atom.element not in (None, app.element.hydrogen) for atom in atoms])
    ions, rng = choose_ions(charge, sites, environment.ionic_strength), np.random.default_rng(options.seed)
    if 2 * len(ions) > count:
        raise InputError(f"a charge of {charge:+d} needs more ions than the box has room for.")
    strays = kept.on_images(solute, box)
    still = ~np.isin(np.arange(len(atoms)), [atom for members in strays for atom in members])
    waters = pack_water(solute[still], is_heavy[still], box, count + len(strays), water.shape, rng)
    if strays:
        waters = kept.moved_into(waters, strays, solute, box)
        record.notes.append(
            f"{len(strays)} of the input's waters met a periodic image, and were moved into the bulk."
        )
    taken = ion_sites(waters[:, 0], solute[kept.framed], box, len(ions), rng)
    model.positions = np.vstack([solute, np.delete(waters, taken, axis=0).reshape(-1, 3), waters[taken, 0]])
    model.box, count = box, count - len(ions)
    record.notes.append(
        f"Added {count} {water.name} waters in a {shape} of {volume(box):.2f} nm³, "
        f"with periodic images {box[0, 0]:.2f} nm apart."
    )
    _extend_topology(model.topology, water, count)
    if ions:
        add_ions(model.topology, ions)
    if ions or environment.ionic_strength:
        record.notes.append(
            f"Added {ions.count(app.element.sodium)} Na+ and {ions.count(app.element.chlorine)} Cl-, for "
            f"neutrality and {environment.ionic_strength:g} mol/L of salt as nearly as whole ions allow."
        )
    if model.parameterise is not None:
        model.system = model.parameterise(model.topology)
    else:
        _extend_system(model, water, count, ions, record)


def taken_out(model: Model, atoms: Ints) -> Model:
    """Refused if new water would not meet these atoms as the model's own water does."""
    alone = subset_model(model, np.isin(np.arange(len(model.positions)), atoms))
    # A force field gives new water its special pairs itself.
    if model.parameterise is not None or not forces_of(model.system, openmm.CustomNonbondedForce):
        return alone
    table, molecules = read_lennard_jones(model.system), find_molecules(model.topology, model.system)
    if not len(waters := np.unique(table.types[molecules.is_water[molecules.labels]])):
        return alone
    mixing = alone.mixing or infer_mixing(alone.system, read_lennard_jones(alone.system), Record())
    own = np.vstack(
        [mixing.parameters, np.column_stack([table.sigma.diagonal(), table.epsilon.diagonal()])[waters]]
    )
    sigma, epsilon = (
        each[: len(atoms), len(atoms) :] for each in combine(own[:, 0], own[:, 1], mixing.geometric)
    )
    given = np.ix_(table.types[np.sort(atoms)], waters)
    alike = np.isclose(epsilon, table.epsilon[given], rtol=1e-4, atol=0)
    alike &= np.isclose(sigma, table.sigma[given], rtol=1e-4, atol=0) | (table.epsilon[given] == 0)
    if not alike.all():
        atom = list(model.topology.atoms())[np.sort(atoms)[alike.all(axis=1).argmin()]]
        raise InputError(
            f"{describe(atom)} has special Lennard-Jones parameters with water, which the leg in new water "
            "would not get. Supply a structure with its force field's XML files."
        )
    return alone


def warn_if_water_differs(name: str | None, options: SystemOptions, record: Record) -> None:
    if options.water not in (name, SystemOptions.water):
        record.warnings.append(
            f"The setting water: {options.water} was not applied, because the input brings its own "
            f"water{f' ({name})' if name else ''}."
        )


def least_width(options: SystemOptions) -> float:
    """Of a given box, once it has relaxed."""
    return 2 * options.cutoff + _WIDTH_FLUCTUATION


def _extend_topology(topology: app.Topology, water: Water, count: int) -> None:
    chain = topology.addChain()
    template = list(water.topology.atoms())
    for _ in range(count):
        residue = topology.addResidue("HOH", chain)
        oxygen, first, second, *_ = [topology.addAtom(atom.name, atom.element, residue) for atom in template]
        topology.addBond(oxygen, first)
        topology.addBond(oxygen, second)


def _extend_system(model: Model, water: Water, count: int, ions: list[app.Element], record: Record) -> None:
    system, nonbonded = model.system, nonbonded_force(model.system)
    table = read_lennard_jones(system)
    mixing = model.mixing or infer_mixing(system, table, record)
    record.notes.append(f"Solute and water mix by the {mixing.rule} rule.")
    masses, lengths = masses_of(water.system), constraint_lengths(water.system)
    parameters = particle_parameters(nonbonded_force(water.system))
    for _ in range(count):
        start = system.getNumParticles()
        for atom, (mass, row) in enumerate(zip(masses.tolist(), parameters.tolist(), strict=True)):
            system.addParticle(mass)
            nonbonded.addParticle(*row)
            for earlier in range(atom):
                nonbonded.addException(start + earlier, start + atom, 0.0, 1.0, 0.0)
            if water.system.isVirtualSite(atom):
                site = water.system.getVirtualSite(atom)
                system.setVirtualSite(start + atom, _shifted_site(site, start))
        for (i, j), length in lengths.items():
            system.addConstraint(start + i, start + j, length)
    rows = [ion_parameters(water.name, element) for element in ions]
    for element, row in zip(ions, rows, strict=True):
        system.addParticle(element.mass)
        nonbonded.addParticle(*row)
    if ions:
        record.notes.append(f"The added ions have the parameters of OpenMM's {ion_file(water.name)}.")
    added = np.vstack([np.tile(parameters, (count, 1)), *rows])
    install_table(system, extend_table(table, mixing, added[:, 1:]))


def _shifted_site(site: openmm.VirtualSite, start: int) -> openmm.VirtualSite:
    parents = [start + site.getParticle(k) for k in range(site.getNumParticles())]
    if isinstance(site, openmm.ThreeParticleAverageSite):
        return openmm.ThreeParticleAverageSite(*parents, *map(site.getWeight, range(3)))
    if isinstance(site, openmm.OutOfPlaneSite):
        return openmm.OutOfPlaneSite(*parents, site.getWeight12(), site.getWeight13(), site.getWeightCross())
    raise InputError(f"water with a {type(site).__name__} cannot be added here. Supply it solvated.")
