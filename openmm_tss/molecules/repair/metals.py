"""The protonation of the side chains that bind a metal. The metal itself stays a free ion."""

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.repair.residues import COORDINATION, Residue
from openmm_tss.molecules.system.elements import describe_residue

# Each atom that can bind: the hydrogens that it must then be without, Modeller's variant, and what that is.
_DONORS: dict[str, dict[str, tuple[tuple[str, ...], str, str]]] = {
    "CYS": {"SG": (("HG",), "CYX", "a thiolate")},
    "HIS": {"ND1": (("HD1",), "HIE", "protonated on NE2"), "NE2": (("HE2",), "HID", "protonated on ND1")},
    "ASP": dict.fromkeys(("OD1", "OD2"), (("HD2",), "ASP", "a carboxylate")),
    "GLU": dict.fromkeys(("OE1", "OE2"), (("HE2",), "GLU", "a carboxylate")),
    "LYS": {"NZ": (("HZ1", "HZ2", "HZ3"), "LYN", "a neutral amine")},
}
# In nm. Nitrogen and oxygen bind at shorter distances than sulfur.
_LIGHT_DONOR = 0.27


def protonate_sites(
    residues: list[Residue], metals: list[tuple[str, Floats]], bonded: set[int], record: Record
) -> None:
    """Set the variants of the residues around these named metals, unless the file states them.

    `bonded` holds the indices of residues whose side chains are linked to another's.
    """
    if not metals:
        return
    points = np.array([position for _, position in metals])
    sites: dict[int, list[str]] = {}
    for index, residue in enumerate(residues):
        places = residue.places if residue.name in _DONORS and index not in bonded else {}
        reach = COORDINATION if residue.name == "CYS" else _LIGHT_DONOR
        contacts = sorted(
            (float(distance), name, metal)
            for name in places.keys() & _DONORS.get(residue.name, {}).keys()
            for metal, distance in enumerate(np.linalg.norm(points - places[name], axis=1))
            if distance < reach
        )
        if contacts:
            neighbours = residues[max(index - 1, 0) : index + 2]
            is_end = sum(other.strand == residue.strand for other in neighbours) < 3
            state = _protonate(residue, contacts[0][1], is_end)
            for metal in dict.fromkeys(metal for *_, metal in contacts):
                sites.setdefault(metal, []).append(f"{describe_residue(residue)} ({state})")
    record.warnings += [
        f"{metals[metal][0]} is bound by {', '.join(ligands)}. It is a point charge with no bonds, so the "
        "site may not keep its shape."
        for metal, ligands in sorted(sites.items())
    ]


def _protonate(residue: Residue, donor: str, is_end: bool) -> str:
    """Returns the state in words."""
    protons, variant, words = _DONORS[residue.name][donor]
    names = residue.places.keys()
    if names >= set(protons) or residue.variant not in (None, variant):
        return f"left as the file has it, with a hydrogen on {donor} that repels the metal"
    if residue.variant is not None or (residue.has_hydrogens and _is_stated(residue)):
        residue.variant = residue.variant or (None if residue.name == "LYS" else variant)
        return f"{words}, as in the file"
    if is_end and residue.name in ("CYS", "LYS"):
        return f"left protonated, since only a capped end can be {words}"
    residue.variant = variant
    return f"made {words}"


def _is_stated(residue: Residue) -> bool:
    """Whether its hydrogens are enough to tell its state."""
    return residue.name != "HIS" or not residue.places.keys().isdisjoint(("HD1", "HE2"))
