"""Virtual sites as OpenMM's, and the bonded terms that grompp drops because a site makes them constant."""

import math
from graphlib import CycleError, TopologicalSorter

import openmm

from openmm_tss.errors import Problems
from openmm_tss.molecules.reading.gromacs.molecule import CENTRE, Molecule, Term
from openmm_tss.molecules.system.plain import ordered

_FIXED_ANGLE, _OUT_OF_PLANE = ("virtual_sites3", 3), ("virtual_sites3", 4)
# grompp does not count the two-atom site at a fixed distance among these.
_FIXED_DISTANCE = (("virtual_sites3", 2), _FIXED_ANGLE, ("virtual_sites4", 2))


def virtual_site(term: Term, start: int) -> openmm.VirtualSite:
    """For the copy of the molecule whose first atom has the index `start`."""
    parents = [start + atom for atom in term.atoms[1:]]

    def local(x: list[float], y: list[float], position: tuple[float, float, float]) -> openmm.VirtualSite:
        origin = [1.0] + [0.0] * (len(parents) - 1)
        return openmm.LocalCoordinatesSite(parents, origin, x, y, openmm.Vec3(*position))

    match term.section, term.function, term.values:
        case "virtual_sites2", 1, [a]:
            return openmm.TwoParticleAverageSite(*parents, 1 - a, a)
        case "virtual_sites2", 2, [distance]:
            return local([-1, 1], [0, 0], (distance, 0, 0))
        case "virtual_sites3", 1, [a, b]:
            return openmm.ThreeParticleAverageSite(*parents, 1 - a - b, a, b)
        case "virtual_sites3", 2, [a, distance]:
            return local([-1, 1 - a, a], [0, 0, 0], (distance, 0, 0))
        case "virtual_sites3", 3, [degrees, distance]:
            angle = degrees * math.pi / 180
            return local([-1, 1, 0], [0, -1, 1], (distance * math.cos(angle), distance * math.sin(angle), 0))
        case "virtual_sites3", 4, [a, b, c]:
            return openmm.OutOfPlaneSite(*parents, a, b, c)
        case "virtual_sites4", 2, [a, b, distance]:
            return local([1 - a, -1, a, 0], [1 - b, -1, 0, b], (0, 0, distance))
    if len(parents) == 2:
        return openmm.TwoParticleAverageSite(*parents, *term.values)
    if len(parents) == 3:
        return openmm.ThreeParticleAverageSite(*parents, *term.values)
    nowhere = [0.0] * len(parents)
    return openmm.LocalCoordinatesSite(parents, list(term.values), nowhere, nowhere, openmm.Vec3(0, 0, 0))


def acting_terms(molecule: Molecule, problems: Problems) -> list[Term]:
    """The molecule's terms less those that grompp drops, with its sites checked."""
    sites: dict[int, Term] = {}
    for site in molecule.sites:
        with problems.noting():
            if sites.setdefault(site.atoms[0], site) is not site:
                raise site.line.error(f"atom {site.atoms[0] + 1} is a virtual site already.")
    if not sites:
        return molecule.terms
    with problems.noting():
        try:
            TopologicalSorter({atom: site.atoms[1:] for atom, site in sites.items()}).prepare()
        except CycleError as error:
            raise sites[error.args[1][0]].line.error("virtual sites are built from each other.") from None
    held = {ordered(*term.atoms) for term in molecule.terms_of("constraints")}
    terms = [term for term in molecule.terms if not _is_dropped(term, sites, held)]
    for term in terms:
        with problems.noting():
            if term.section in ("constraints", "settles") and not sites.keys().isdisjoint(term.atoms):
                raise term.line.error("a virtual site cannot be constrained.")
    return terms


def _is_dropped(term: Term, sites: dict[int, Term], held: set[tuple[int, int]]) -> bool:
    own = [sites[atom] for atom in term.atoms if atom in sites and sites[atom].section != CENTRE]
    if not own or (term.section, term.function) == ("bonds", 6):
        return False
    real, parents = {atom for atom in term.atoms if atom not in sites}, own[0].atoms[1:]
    kinds = {(site.section, site.function) for site in own}
    is_pair = term.section in ("bonds", "constraints")
    fixed = kinds.issubset(_FIXED_DISTANCE) or (term.section == "constraints" and kinds == {_OUT_OF_PLANE})
    if is_pair and fixed and real == {parents[0]}:
        return True
    if not real.issubset(parents) or any(set(site.atoms[1:]) != set(parents) for site in own):
        return False
    if term.section == "dihedrals":
        return term.function in (1, 2, 9)
    rigid = all(ordered(parents[k - 1], parents[k]) in held for k in range(len(parents)))
    by_construction = kinds.issubset(_FIXED_DISTANCE if is_pair else [_FIXED_ANGLE])
    return (is_pair or term.section == "angles") and (
        rigid or (by_construction and real.issubset(parents[:2]))
    )
