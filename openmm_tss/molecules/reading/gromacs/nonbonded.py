"""Charges, Lennard-Jones, exclusions and 1-4 pairs."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import openmm
from scipy import sparse

from openmm_tss.errors import InputError, Problems
from openmm_tss.molecules.reading.gromacs.molecule import Molecule, Term
from openmm_tss.molecules.reading.gromacs.parameters import Parameters, Row
from openmm_tss.molecules.reading.gromacs.syntax import Sections
from openmm_tss.molecules.reading.parsing import Line
from openmm_tss.molecules.system.connectivity import bond_graph
from openmm_tss.molecules.system.lennard_jones import (
    INERT_SIGMA,
    Mixing,
    combine,
    compact_table,
    from_coefficients,
    install_table,
)
from openmm_tss.molecules.system.plain import ordered

# The product of the charges, σ and ε.
_Pair = tuple[float, float, float]
_MAX_EXCLUSION_DEPTH = 10


class Defaults:
    """The one line of [ defaults ]."""

    def __init__(self, sections: Sections) -> None:
        line, *others = sections.shared["defaults"]
        if others:
            raise others[0].error("[ defaults ] is given twice.")
        given = line.at_least(2)[:5]
        function, self.rule, generate, lennard_jones, coulomb = given + ["no", "1", "1"][len(given) - 2 :]
        if function != "1":
            raise line.error("only Lennard-Jones (nbfunc 1) is supported, not Buckingham.")
        if self.rule not in ("1", "2", "3") or generate.lower()[0] not in "yn":
            raise line.error("the combination rule must be 1, 2 or 3, and gen-pairs yes or no.")
        self.generates_pairs = generate.lower().startswith("y")
        self.lennard_jones_scale, self.coulomb_scale = line.real(lennard_jones), line.real(coulomb)

    def sigma_epsilon(self, row: Row) -> tuple[float, float]:
        first, second = row.values
        if first < 0 or second < 0:
            raise row.line.error("negative Lennard-Jones parameters are not supported.")
        if self.rule != "1":
            return first, second
        try:
            sigma, epsilon = from_coefficients(np.array([second]), np.array([first]))
        except InputError as error:
            raise row.line.error(str(error)) from None
        return float(sigma[0]), float(epsilon[0])


class Nonbonded:
    """The nonbonded part of one topology."""

    def __init__(
        self, defaults: Defaults, parameters: Parameters, molecules: list[Molecule], problems: Problems
    ) -> None:
        self._defaults, self._parameters = defaults, parameters
        self.added_twice: list[Line] = []  # The pairs that act on top of another interaction.
        used = {atom.type_name: atom.type for molecule in molecules for atom in molecule.atoms}
        self._numbers = {name: number for number, name in enumerate(used)}
        self._own = np.zeros((len(used), 2))
        for number, kind in enumerate(used.values()):
            with problems.noting():
                self._own[number] = defaults.sigma_epsilon(Row(kind.lennard_jones, kind.line))
        self._sigma, self._epsilon = combine(self._own[:, 0], self._own[:, 1], geometric=defaults.rule != "2")
        for names in filter(set(used).issuperset, parameters.special_pairs):
            with problems.noting():
                i, j = (self._numbers[name] for name in names)
                special = defaults.sigma_epsilon(parameters.find("nonbond_params", 1, names)[0])
                self._sigma[[i, j], [j, i]], self._epsilon[[i, j], [j, i]] = special
        self._exceptions = {}
        for molecule in molecules:
            with problems.noting():
                self._exceptions[molecule] = self._exceptions_of(molecule, problems)

    def add_to(self, system: openmm.System, contents: Sequence[tuple[Molecule, range]]) -> Mixing:
        """Add the forces to a System that has none of its own, and return how its atoms mix."""
        force = openmm.NonbondedForce()
        types: list[int] = []
        for molecule, starts in contents:
            for start in starts:
                for atom in molecule.atoms:
                    force.addParticle(atom.charge, INERT_SIGMA, 0.0)
                for (i, j), values in self._exceptions[molecule].items():
                    force.addException(start + i, start + j, *values)
            types += [self._numbers[atom.type_name] for atom in molecule.atoms] * len(starts)
        system.addForce(force)
        install_table(system, compact_table(np.array(types), self._sigma, self._epsilon))
        return Mixing(self._own[types], geometric=self._defaults.rule != "2")

    def refuse_special_pairs_with_absent_water(self, sections: Sections) -> None:
        """Water added later would mix by the plain rule, and so silently miss these pairs."""
        water = {name for name in self._parameters.atom_type_names if name.upper().startswith(("OW", "HW"))}
        for kind in sections.molecule_types.values():
            if kind.sections.get("settles"):
                water |= {atom.at_least(2)[1] for atom in kind.sections["atoms"]}
        absent = (water | {"OT", "HT"}) - self._numbers.keys()
        for names, line in self._parameters.special_pairs.items():
            if absent.intersection(names) and self._numbers.keys() & names:
                raise line.error(
                    f"the solute has special Lennard-Jones parameters with the water type "
                    f"{min(absent.intersection(names))}, which added water would not get. "
                    "Supply the system solvated."
                )

    def _exceptions_of(self, molecule: Molecule, problems: Problems) -> dict[tuple[int, int], _Pair]:
        excluded = _excluded_pairs(molecule)
        pairs: dict[tuple[int, int], list[_Pair]] = defaultdict(list)
        for term in molecule.terms_of("pairs"):
            pair = ordered(*term.atoms)
            if pair in pairs or pair not in excluded:
                self.added_twice.append(term.line)
            with problems.noting():
                listed = self._listed(molecule, term)
                if pair not in pairs and pair not in excluded:
                    pairs[pair].append(self._ordinary(molecule, pair))
                pairs[pair].append(listed)
        acting = {pair: _summed(parts) for pair, parts in pairs.items()}
        return dict.fromkeys(sorted(excluded), (0.0, 1.0, 0.0)) | acting

    def _ordinary(self, molecule: Molecule, pair: tuple[int, int]) -> _Pair:
        first, second = (molecule.atoms[atom] for atom in pair)
        types = self._numbers[first.type_name], self._numbers[second.type_name]
        return first.charge * second.charge, float(self._sigma[types]), float(self._epsilon[types])

    def _listed(self, molecule: Molecule, term: Term) -> _Pair:
        defaults, pair = self._defaults, ordered(*term.atoms)
        if term.function == 2:
            scale, first_charge, second_charge = term.values[:3]
            return scale * first_charge * second_charge, *defaults.sigma_epsilon(
                Row(term.values[3:], term.line)
            )
        first, second = (molecule.atoms[atom] for atom in pair)
        product, names = (
            defaults.coulomb_scale * first.charge * second.charge,
            (first.type_name, second.type_name),
        )
        rows = [Row(term.values, term.line)] if term.values else self._parameters.find("pairtypes", 1, names)
        if rows:
            return product, *defaults.sigma_epsilon(rows[0])
        if not defaults.generates_pairs:
            raise term.line.error(
                f"gen-pairs is no, and [ pairtypes ] has no entry for {' and '.join(names)}."
            )
        _, sigma, epsilon = self._ordinary(molecule, pair)
        return product, sigma, defaults.lennard_jones_scale * epsilon


def _summed(parts: list[_Pair]) -> _Pair:
    """OpenMM has one exception for a pair, and a sum of 12-6 potentials is again one."""
    if len(parts) == 1:
        return parts[0]
    products, sigma, epsilon = np.transpose(parts)
    c12, c6 = (np.sum(4 * epsilon * sigma**power, keepdims=True) for power in (12, 6))
    sigma, epsilon = from_coefficients(c12, c6)
    return float(products.sum()), float(sigma[0]), float(epsilon[0])


def _excluded_pairs(molecule: Molecule) -> set[tuple[int, int]]:
    """Neither [ settles ] nor a virtual site excludes anything by itself."""
    size, header = len(molecule.atoms), molecule.header
    graph = bond_graph(molecule.connections("bonds") + molecule.connections("constraints"), size)
    depth = header.whole(header.fields[1])
    if depth > _MAX_EXCLUSION_DEPTH:
        raise header.error(f"nrexcl is {depth}; the limit is {_MAX_EXCLUSION_DEPTH}.")
    within = sparse.identity(size, format="csr")
    for _ in range(depth):
        within = within + within @ graph
    return {(i, j) for i, j in np.transpose(within.nonzero()).tolist() if i < j} | molecule.exclusions
