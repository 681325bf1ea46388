"""GROMACS topologies, with Lennard-Jones, exclusions and 1-4 pairs by GROMACS's rules.

OpenMM's reader derives 1-4 pairs from the bonds or torsions even where [ pairs ] lists none, and
keeps no record of how the types would mix with water that is added later.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import openmm
from openmm import app
from scipy import sparse

from openmm_tss.errors import InputError
from openmm_tss.molecules.reading.gromacs.syntax import (
    BONDED_TYPES,
    MoleculeType,
    Sections,
    preprocess,
    sort_sections,
)
from openmm_tss.molecules.reading.parsing import Coordinates, Line, parsing, temporary_copy
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.system.connectivity import bond_graph
from openmm_tss.molecules.system.elements import correct_elements, is_hydrogen
from openmm_tss.molecules.system.lennard_jones import (
    INERT_SIGMA,
    Mixing,
    combine,
    compact_table,
    from_coefficients,
    install_table,
)
from openmm_tss.molecules.system.model import Model
from openmm_tss.molecules.system.plain import constraint_lengths, forces_of, masses_of, ordered


class AtomType(NamedTuple):
    name: str
    bonded_name: str
    atomic_number: int
    mass: float
    charge: float
    line: Line


class Nonbonded:
    """The nonbonded part of one topology."""

    def __init__(self, sections: Sections) -> None:
        self.sections = sections
        line = sections.shared["defaults"][0]
        if len(sections.shared["defaults"]) > 1:
            raise sections.shared["defaults"][1].error("[ defaults ] is given twice.")
        given = line.at_least(2)
        function, self.rule, generate, lennard_jones, coulomb = (given + ["no", "1", "1"][len(given) - 2 :])[
            :5
        ]
        if function != "1":
            raise line.error("only Lennard-Jones (nbfunc 1) is supported, not Buckingham.")
        if self.rule not in ("1", "2", "3") or generate.lower()[0] not in "yn":
            raise line.error("the combination rule must be 1, 2 or 3, and gen-pairs yes or no.")
        self.generates_pairs = generate.lower().startswith("y")
        self.lennard_jones_scale, self.coulomb_scale = line.real(lennard_jones), line.real(coulomb)
        self.atom_types = {kind.name: kind for kind in map(_read_atom_type, sections.shared["atomtypes"])}
        self.overrides = _by_type_pair(sections.shared["nonbond_params"])
        self.pair_types = _by_type_pair(sections.shared["pairtypes"])
        self.numbers: dict[str, int] = {}
        for atom in (atom for kind in sections.used_types for atom in kind.sections["atoms"]):
            if atom.fields[1] not in self.atom_types:
                raise atom.error(f"the atom type {atom.fields[1]} is not in [ atomtypes ].")
            self.numbers.setdefault(atom.fields[1], len(self.numbers))
        lines = [self.atom_types[name].line for name in self.numbers]
        self.own = np.array([self._sigma_epsilon(line, line.fields[-2:]) for line in lines])
        self.sigma, self.epsilon = combine(self.own[:, 0], self.own[:, 1], geometric=self.rule != "2")
        for names, line in self.overrides.items():
            if names <= self.numbers.keys():
                i, j = self.numbers[min(names)], self.numbers[max(names)]
                self.sigma[[i, j], [j, i]], self.epsilon[[i, j], [j, i]] = self._listed(line)

    def add_to(self, system: openmm.System) -> Mixing:
        """Add the forces to a System that has none of its own, and return how its atoms mix."""
        force = openmm.NonbondedForce()
        types: list[int] = []
        for kind, count in self.sections.molecules:
            atoms = kind.sections["atoms"]
            charges = [self._charge(atom) for atom in atoms]
            exceptions = self._exceptions(kind, charges)
            for _ in range(count):
                start = force.getNumParticles()
                for charge in charges:
                    force.addParticle(charge, INERT_SIGMA, 0.0)
                for (i, j), parameters in exceptions.items():
                    force.addException(start + i, start + j, *parameters)
            types += [self.numbers[atom.fields[1]] for atom in atoms] * count
        system.addForce(force)
        install_table(system, compact_table(np.array(types), self.sigma, self.epsilon))
        return Mixing(self.own[types], geometric=self.rule != "2")

    def refuse_special_pairs_with_absent_water(self) -> None:
        """Water added later would mix by the plain rule, and so silently miss these pairs."""
        water_types = {name for name in self.atom_types if name.upper().startswith(("OW", "HW"))}
        for kind in self.sections.molecule_types.values():
            if kind.sections.get("settles"):
                water_types |= {atom.at_least(2)[1] for atom in kind.sections["atoms"]}
        absent = (water_types | {"OT", "HT"}) - self.numbers.keys()
        for names, line in self.overrides.items():
            if names & absent and names & self.numbers.keys():
                raise line.error(
                    f"the solute has special Lennard-Jones parameters with the water type "
                    f"{min(names & absent)}, which added water would not get. Supply the system solvated."
                )

    def _charge(self, atom: Line) -> float:
        return atom.real(atom.fields[6]) if len(atom.fields) > 6 else self.atom_types[atom.fields[1]].charge

    def _exceptions(
        self, kind: MoleculeType, charges: list[float]
    ) -> dict[tuple[int, int], tuple[float, ...]]:
        excluded = _excluded_pairs(kind)
        pairs: dict[tuple[int, int], tuple[float, ...]] = {}
        for line in kind.sections["pairs"]:
            i, j = pair = ordered(int(line.fields[0]) - 1, int(line.fields[1]) - 1)
            if pair in pairs or pair not in excluded:
                raise line.error("this pair is listed twice or is not excluded, so it would count twice.")
            names = [kind.sections["atoms"][atom].fields[1] for atom in pair]
            pairs[pair] = (self.coulomb_scale * charges[i] * charges[j], *self._pair(line, names))
        return dict.fromkeys(sorted(excluded), (0.0, 1.0, 0.0)) | pairs

    def _pair(self, line: Line, names: list[str]) -> tuple[float, float]:
        if len(line.fields) > 3 or line.fields[2] != "1":
            return self._listed(line)
        if frozenset(names) in self.pair_types:
            return self._listed(self.pair_types[frozenset(names)])
        if not self.generates_pairs:
            raise line.error(f"gen-pairs is no, and [ pairtypes ] has no entry for {' and '.join(names)}.")
        i, j = (self.numbers[name] for name in names)
        return float(self.sigma[i, j]), self.lennard_jones_scale * float(self.epsilon[i, j])

    def _listed(self, line: Line) -> tuple[float, float]:
        if line.at_least(3)[2] != "1":
            raise line.error("only function type 1 is supported for pairs.")
        return self._sigma_epsilon(line, line.at_least(5)[3:5])

    def _sigma_epsilon(self, line: Line, words: list[str]) -> tuple[float, float]:
        first, second = (line.real(word) for word in words)
        if first < 0 or second < 0:
            raise line.error("negative Lennard-Jones parameters are not supported.")
        if self.rule != "1":
            return first, second
        try:
            sigma, epsilon = from_coefficients(np.array([second]), np.array([first]))
        except InputError as error:
            raise line.error(str(error)) from None
        return float(sigma[0]), float(epsilon[0])


def read_gromacs(
    path: Path, text: str, coordinates: Coordinates, include_dirs: tuple[Path, ...], record: Record
) -> Model:
    lines = preprocess(path, text, include_dirs, record)
    sections = sort_sections(path, lines)
    coordinates.check_count(sum(kind.size * count for kind, count in sections.molecules), path)
    nonbonded = Nonbonded(sections)
    if "SOL" in sections.molecule_types and sections.molecule_types["SOL"] not in sections.used_types:
        record.notes.append("The topology defines SOL but holds none; the setting water chooses the model.")
    if any(len(atom.fields) > 8 for kind in sections.used_types for atom in kind.sections["atoms"]):
        record.warnings.append("The topology has a B state, which is ignored: the result is for state A.")
    with (
        parsing(path, "a GROMACS topology", lines),
        temporary_copy(_bonded_part(sections, nonbonded)) as copy,
    ):
        top = app.GromacsTopFile(copy)
        system = top.createSystem(rigidWater=False, removeCMMotion=False)
    for index in reversed(range(system.getNumForces())):
        if isinstance(system.getForce(index), openmm.NonbondedForce):
            system.removeForce(index)
    mixing = nonbonded.add_to(system)
    correct_elements(top.topology, masses_of(system))
    _add_constrained_bonds(top.topology, sections)
    _constrain_quartic_bonds_to_hydrogen(system, top.topology)
    coordinates.check_against(top.topology, path)
    return Model(
        system,
        top.topology,
        coordinates.positions,
        coordinates.box,
        mixing,
        check_new_water=nonbonded.refuse_special_pairs_with_absent_water,
    )


def _bonded_part(sections: Sections, nonbonded: Nonbonded) -> str:
    """The topology in a canonical form, without Lennard-Jones and pairs, for OpenMM to parse."""
    out = ["[ defaults ]", "1 2 yes 1.0 1.0", "[ atomtypes ]"]
    for name in nonbonded.numbers:
        atom = nonbonded.atom_types[name]
        out.append(f"{name} {atom.bonded_name} {atom.atomic_number} {atom.mass!r} 0.0 A 1.0 0.0")
    for name in BONDED_TYPES:
        out += [f"[ {name} ]", *(line.text for line in sections.shared[name])]
    for kind in sections.used_types:
        out += ["[ moleculetype ]", kind.header.text]
        for name, lines in kind.sections.items():
            if name not in ("pairs", "exclusions"):
                out += [f"[ {name} ]", *(line.text for line in lines)]
    out += ["[ molecules ]", *(f"{kind.header.fields[0]} {count}" for kind, count in sections.molecules)]
    return "\n".join(out) + "\n"


def _add_constrained_bonds(topology: app.Topology, sections: Sections) -> None:
    """OpenMM's topology lacks the bonds that are given as constraints, such as those of water."""
    atoms = list(topology.atoms())
    present = {ordered(first.index, second.index) for first, second in topology.bonds()}
    start = 0
    for kind, count in sections.molecules:
        bonds = _chemical_bonds(kind)
        for _ in range(count):
            for i, j in bonds:
                if (start + i, start + j) not in present:
                    topology.addBond(atoms[start + i], atoms[start + j])
            start += kind.size


def _constrain_quartic_bonds_to_hydrogen(system: openmm.System, topology: app.Topology) -> None:
    """GROMOS bonds are in a custom force, whose rest length cannot be recognised later."""
    atoms, held = list(topology.atoms()), constraint_lengths(system)
    for force in forces_of(system, openmm.CustomBondForce):
        names = [force.getPerBondParameterName(i) for i in range(force.getNumPerBondParameters())]
        for index in range(force.getNumBonds()):
            i, j, parameters = force.getBondParameters(index)
            pair = atoms[i], atoms[j]
            if any(map(is_hydrogen, pair)) and all(a.element for a in pair) and ordered(i, j) not in held:
                system.addConstraint(i, j, parameters[names.index("r0")])


def _read_atom_type(line: Line) -> AtomType:
    """The bonded type and the atomic number are optional, so columns are counted from the particle type."""
    fields = line.at_least(6)
    if len(fields) > 8 or fields[-3].upper() not in ("A", "V", "D"):
        raise line.error(
            "expected an atom type ending in mass, charge, A or V, and two Lennard-Jones values."
        )
    name, *optional = fields[:-5]
    atomic_number = int(optional.pop()[:4]) if optional and optional[-1].lstrip("-").isdecimal() else 0
    bonded_name = optional[0] if optional else name
    return AtomType(
        name, bonded_name, max(atomic_number, 0), line.real(fields[-5]), line.real(fields[-4]), line
    )


def _by_type_pair(lines: list[Line]) -> dict[frozenset[str], Line]:
    return {frozenset(line.at_least(3)[:2]): line for line in lines}


def _chemical_bonds(kind: MoleculeType) -> list[tuple[int, int]]:
    """The bonds that exclusions are counted along."""
    lines = kind.sections["bonds"] + [line for line in kind.sections["constraints"] if line.fields[2] == "1"]
    bonds = [ordered(int(line.fields[0]) - 1, int(line.fields[1]) - 1) for line in lines]
    for line in kind.sections["settles"]:
        oxygen = int(line.fields[0]) - 1
        if oxygen + 2 >= kind.size:
            raise line.error("the oxygen must be followed by its two hydrogens.")
        bonds += [(oxygen, oxygen + 1), (oxygen, oxygen + 2)]
    return list(dict.fromkeys(bonds))


def _excluded_pairs(kind: MoleculeType) -> set[tuple[int, int]]:
    graph = bond_graph(_chemical_bonds(kind), kind.size)
    depth = kind.header.whole(kind.header.fields[1])
    if depth > 10:
        raise kind.header.error(f"nrexcl is {depth}; the limit is 10.")
    within = sparse.identity(kind.size, format="csr")
    for _ in range(depth):
        within = within + within @ graph
    pairs = {(i, j) for i, j in np.transpose(within.nonzero()).tolist()}
    for line in kind.sections["exclusions"]:
        first, *others = (int(word) - 1 for word in line.fields)
        pairs |= {ordered(first, other) for other in others}
    return {(i, j) for i, j in pairs if i < j}
