"""A site with another side chain, with fewer molecules around it, or cut out between caps.

Bonds are stated and never perceived, because a new side chain may overlap its neighbours.
"""

from collections.abc import Iterable

import numpy as np
from openmm import app

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.molecules.mutations.side_chains import BOND_LENGTHS, STAGGERED, TETRAHEDRAL, Group, placed
from openmm_tss.molecules.mutations.site import Site, site_at
from openmm_tss.molecules.repair.residues import CAPS, Atom


class Draft:
    def __init__(self, original: app.Topology, positions: Floats) -> None:
        self._original, self._given = original, positions
        self.topology = app.Topology()
        self.copies: dict[app.Atom, app.Atom] = {}
        self._chains: dict[app.Chain, app.Chain] = {}
        self._positions: list[Floats] = []

    def add_residue(
        self, like: app.Residue, atoms: Iterable[app.Atom], group: Group | None = None
    ) -> dict[str, app.Atom]:
        """In the place of `like`: copies of these atoms, and then the group's. Returns them by name."""
        if like.chain not in self._chains:
            self._chains[like.chain] = self.topology.addChain(like.chain.id)
        name = group.name if group else like.name
        residue = self.topology.addResidue(name, self._chains[like.chain], like.id, like.insertionCode)
        for atom in atoms:
            self.copies[atom] = self.topology.addAtom(atom.name, atom.element, residue)
            self._positions.append(self._given[atom.index])
        for new in group.atoms if group else ():
            self.topology.addAtom(new.name, new.element, residue)
            self._positions.append(new.position)
        named = {atom.name: atom for atom in residue.atoms()}
        for first, second in group.bonds if group else ():
            self.topology.addBond(named[first], named[second])
        return named

    def finish(self) -> tuple[app.Topology, Floats]:
        for first, second in self._original.bonds():
            if first in self.copies and second in self.copies:
                self.topology.addBond(self.copies[first], self.copies[second])
        return self.topology, np.array(self._positions)


def grafted(site: Site, side_chain: Group) -> tuple[app.Topology, Floats, Ints]:
    """The mutant's topology and positions, and its index of each atom that stays, in their old order."""
    draft = Draft(site.topology, site.positions)
    for residue in site.topology.residues():
        staying = [atom for atom in residue.atoms() if atom not in site.side_chain]
        draft.add_residue(residue, staying, side_chain if residue is site.residue else None)
    draft.copies[site.alpha_hydrogen].name = "HA2" if side_chain.name == "GLY" else "HA"
    return *draft.finish(), np.array([atom.index for atom in draft.copies.values()], dtype=np.int64)


def among(site: Site, keep: Bools) -> Site:
    """`keep` flags the atoms of whole molecules."""
    draft = Draft(site.topology, site.positions)
    for residue in site.topology.residues():
        if atoms := [atom for atom in residue.atoms() if keep[atom.index]]:
            draft.add_residue(residue, atoms)
    return site_at(*draft.finish(), draft.copies[site.alpha_hydrogen].residue)


def capped(site: Site) -> Site:
    """The residue with ACE and NME for its neighbours. A cap or a chain end that it has stays as it is."""
    draft = Draft(site.topology, site.positions)

    def add_cap(end: str) -> dict[str, app.Atom]:
        """Returns the atoms of a cap that had to be built."""
        if (link := site.links.get(end)) is None:
            return {}
        if link.residue.name in CAPS:
            draft.add_residue(link.residue, link.residue.atoms())
            return {}
        points = np.array([*site.positions_of("CA", end), site.positions[link.index]])
        return draft.add_residue(link.residue, [], _acetyl(points) if end == "N" else _methylamide(points))

    before, own, after = add_cap("N"), draft.add_residue(site.residue, site.residue.atoms()), add_cap("C")
    for first, second in ((before, own), (own, after)):
        if first and second:
            draft.topology.addBond(first["C"], second["N"])
    return site_at(*draft.finish(), own["CA"].residue)


def _acetyl(points: Floats) -> Group:
    """`points` are the residue's CA and N, and the cap's C."""
    oxygen = Atom("O", app.element.oxygen, placed(points, 0.123, 123.0, 0.0))
    return _cap("ACE", Atom("C", app.element.carbon, points[2]), oxygen, "CH3", points, 0.152, 116.5)


def _methylamide(points: Floats) -> Group:
    """`points` are the residue's CA and C, and the cap's N."""
    hydrogen = Atom("H", app.element.hydrogen, placed(points, BOND_LENGTHS["N"], 119.0, 0.0))
    return _cap("NME", Atom("N", app.element.nitrogen, points[2]), hydrogen, "C", points, 0.145, 122.0)


def _cap(
    name: str, link: Atom, beside: Atom, methyl: str, points: Floats, length: float, angle: float
) -> Group:
    """Its methyl group is trans to the residue's CA."""
    carbon = Atom(methyl, app.element.carbon, placed(points, length, angle, 180.0))
    stem = np.array([*points[1:], carbon.position])
    hydrogens = [
        Atom(f"H{number}", app.element.hydrogen, placed(stem, BOND_LENGTHS["C"], TETRAHEDRAL, turn))
        for number, turn in enumerate(STAGGERED, start=1)
    ]
    bonds = [(link.name, beside.name), (link.name, methyl), *((methyl, atom.name) for atom in hydrogens)]
    return Group(name, [link, beside, carbon, *hydrogens], bonds)
