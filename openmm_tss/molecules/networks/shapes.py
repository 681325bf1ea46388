"""What the rules of a core need to know of one molecule: its tree of ring blocks, its hands and its sides."""

from functools import cached_property
from itertools import permutations, product

import numpy as np
from rdkit import Chem
from scipy.sparse.csgraph import shortest_path

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.molecules.system.isomers import Dihedral, is_cis

# The volume spanned by three unit bonds, which is 0.77 at a tetrahedral atom. The hub sees a hand from 0.2.
_PYRAMIDAL = 0.15
# Cyclooctene is the smallest ring with two isomers.
_SMALL_RING = 7
_STIFF_BONDS = ("[D2,D3;!^1]=[D2,D3;!^1]", "[CX3;$(C=[O,S,N])]-[NX3,NX2,OX2]")
# Matches are by pairs of atoms, so this is above what the largest ligand could have.
_EVERY_MATCH = 10_000


class Shape:
    """A ring block is a biconnected component: fused and bridged rings are one, and spiro rings two.

    An atom's links are the ways out of it. A bond outside rings goes by the index of the atom it leads to,
    and a ring block by a negative number.
    """

    def __init__(self, molecule: Chem.Mol) -> None:
        atoms = list(molecule.GetAtoms())
        self.molecule, self.charge = molecule, int(Chem.GetFormalCharge(molecule))
        self.positions: Floats = np.array(molecule.GetConformer().GetPositions()) / 10
        self.neighbours = [sorted(other.GetIdx() for other in atom.GetNeighbors()) for atom in atoms]
        self.bonded: Bools = Chem.GetAdjacencyMatrix(molecule, force=True).astype(bool)
        self.elements: Ints = np.array([atom.GetAtomicNum() for atom in atoms])
        self.is_hydrogen: Bools = self.elements == 1
        self.heavy: Ints = np.flatnonzero(~self.is_hydrogen)
        self.degrees: Ints = self.bonded.sum(axis=1)
        self.heavy_degrees: Ints = self.bonded[:, self.heavy].sum(axis=1)
        self.in_ring: Bools = np.array([atom.IsInRing() for atom in atoms])
        self.is_aromatic: Bools = np.array([atom.GetIsAromatic() for atom in atoms])
        hybridisations = np.array([atom.GetHybridization().name for atom in atoms])
        self.is_flat: Bools = hybridisations == "SP2"
        self.is_linear: Bools = (hybridisations == "SP") & (self.degrees == 2)
        self.is_centre = np.array([atom.GetChiralTag() != Chem.ChiralType.CHI_UNSPECIFIED for atom in atoms])
        # An amine turns inside out within picoseconds. A sulfoxide or a phosphine never does.
        self.keeps_hand: Bools = (self.degrees > 3) | (
            (self.degrees == 3) & (self.is_centre | (self.elements > 10) & ~self.is_aromatic)
        )
        self.blocks = {-1 - number: block for number, block in enumerate(_ring_blocks(molecule))}
        self.links = [
            sorted({self.link(atom, other) for other in near}) for atom, near in enumerate(self.neighbours)
        ]

    def link(self, atom: int, neighbour: int) -> int:
        return next((key for key, block in self.blocks.items() if {atom, neighbour} <= block), neighbour)

    @cached_property
    def hands(self) -> dict[tuple[int, ...], int]:
        """By a centre and three of its neighbours: 1 or -1, or 0 where they are flat."""
        keys = [
            (atom, *three) for atom, near in enumerate(self.neighbours) for three in permutations(near, 3)
        ]
        table = np.array(keys, dtype=int).reshape(-1, 4)
        bonds = self.positions[table[:, 1:]] - self.positions[table[:, :1]]
        volumes = np.linalg.det(bonds / np.linalg.norm(bonds, axis=2, keepdims=True))
        counts = (abs(volumes) > _PYRAMIDAL) | (self.degrees[table[:, 0]] == 4)
        return dict(zip(keys, (np.sign(volumes) * counts).astype(int).tolist(), strict=True))

    @cached_property
    def stiff_bonds(self) -> set[tuple[int, int]]:
        """Double bonds, amides, esters and amidines outside small rings, each in both directions."""
        rings, found = self.molecule.GetRingInfo(), set()
        for pattern in map(Chem.MolFromSmarts, _STIFF_BONDS):
            for first, second in self.molecule.GetSubstructMatches(pattern, maxMatches=_EVERY_MATCH):
                bond = self.molecule.GetBondBetweenAtoms(first, second).GetIdx()
                if not 0 < rings.MinBondRingSize(bond) <= _SMALL_RING:
                    found |= {(first, second), (second, first)}
        return found

    @cached_property
    def sides(self) -> dict[Dihedral, bool]:
        """Whether each dihedral over a stiff bond is cis."""
        return {
            (before, first, second, after): is_cis(self.positions, (before, first, second, after))
            for first, second in sorted(self.stiff_bonds)
            for before, after in product(self.neighbours[first], self.neighbours[second])
            if before != second and after != first
        }

    @cached_property
    def steps(self) -> Ints:
        """The number of bonds between any two atoms."""
        return np.asarray(shortest_path(self.bonded, unweighted=True), dtype=int)

    @cached_property
    def ring_places(self) -> dict[int, dict[int, bytes]]:
        """By block and atom, a mark that is equal wherever a match of whole blocks could pair two atoms."""
        return {
            key: {atom: np.sort(self.steps[atom, sorted(block)]).tobytes() for atom in sorted(block)}
            for key, block in self.blocks.items()
        }

    @cached_property
    def subtrees(self) -> list[tuple[int, int | None, Ints]]:
        """Hung from its middle: each heavy atom, its link upwards, and all that hangs from it."""
        middle = self.heavy[self.steps[np.ix_(self.heavy, self.heavy)].sum(axis=1).argmin()]
        depths = self.steps[middle].tolist()
        below, found = [[atom] for atom in range(len(depths))], []
        for atom in sorted(range(len(depths)), key=lambda each: -depths[each]):
            upwards = None
            if atom != middle:
                upwards = self.link(atom, min(self.neighbours[atom], key=depths.__getitem__))
                below[min(self.blocks.get(upwards, [upwards]), key=depths.__getitem__)] += below[atom]
            if not self.is_hydrogen[atom]:
                found.append((atom, upwards, np.array(below[atom])))
        return found[::-1]

    @cached_property
    def parents(self) -> Ints:
        """For a hydrogen, the atom that it is on."""
        return np.asarray(self.bonded.argmax(axis=1))

    @cached_property
    def directions(self) -> Floats:
        """For a hydrogen, the unit vector along its bond."""
        bonds = self.positions - self.positions[self.parents]
        return np.asarray(bonds / np.maximum(np.linalg.norm(bonds, axis=1, keepdims=True), 1e-9))

    def heavy_count(self, atoms: Ints) -> int:
        return int((~self.is_hydrogen[atoms]).sum())


def core_distance(first: Floats, second: Floats, same_frame: bool) -> float:
    """The root mean square distance between matched atoms."""
    if same_frame:
        return float(np.sqrt(((first - second) ** 2).sum(axis=1).mean()))
    first, second = first - first.mean(axis=0), second - second.mean(axis=0)
    left, _, right = np.linalg.svd(second.T @ first)
    left[:, -1] *= np.sign(np.linalg.det(left @ right))
    return core_distance(first, second @ left @ right, same_frame=True)


def _ring_blocks(molecule: Chem.Mol) -> list[frozenset[int]]:
    blocks: list[frozenset[int]] = []
    for ring in map(frozenset, molecule.GetRingInfo().AtomRings()):
        while fused := [block for block in blocks if len(block & ring) > 1]:
            blocks, ring = [block for block in blocks if block not in fused], ring.union(*fused)
        blocks.append(ring)
    return blocks
