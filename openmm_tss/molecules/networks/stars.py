"""A network of stars, each a few ligands that share one hybrid."""

from collections.abc import Mapping
from dataclasses import dataclass

from rdkit import Chem

from openmm_tss.arrays import Ints


@dataclass(frozen=True, eq=False)
class Star:
    """The first ligand gives the hub its bonded and Lennard-Jones terms, and its starting pose."""

    names: tuple[str, ...]
    core: Ints
    """A row of atom indices for each ligand, hydrogens included, with matching columns."""


@dataclass
class Network:
    stars: list[Star]
    left_out: dict[str, str]
    """The cause, by the ligand's name."""
    warnings: list[str]


def branch_sizes(star: Star, molecules: Mapping[str, Chem.Mol]) -> list[int]:
    """Each ligand's heavy atoms outside the core."""
    return [
        sum(atom.GetAtomicNum() > 1 and atom.GetIdx() not in row for atom in molecules[name].GetAtoms())
        for name, row in zip(star.names, map(set, star.core.tolist()), strict=True)
    ]
