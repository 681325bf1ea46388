"""Says why residues fit no template, and what can be done about it."""

from collections.abc import Sequence

from openmm import app

from openmm_tss.molecules.repair.modified import PHOSPHORYLATED
from openmm_tss.molecules.repair.residues import cross_links, describe_link, standard_bonds
from openmm_tss.molecules.system.elements import describe_residue, list_some

_OWN_TEMPLATE = (
    "with all its hydrogens and a --forcefield XML file with its template, or as Amber or GROMACS files"
)
_MOST_LINES = 12


def explain(topology: app.Topology, unmatched: Sequence[app.Residue], optional: bool) -> list[str]:
    """A line for each cause. `optional` says that the user could do without a residue."""
    failing = set(unmatched)
    links = [link for link in foreign_links(topology) if any(atom.residue in failing for atom in link)]
    unknown = [residue for residue in unmatched if is_unknown(residue.name)]
    lines = refusals(topology, links, unknown, optional)
    # An unknown residue in a chain also spoils the match of its neighbours.
    spoilt = {atom.residue for link in links for atom in link}
    for first, second in topology.bonds():
        if first.residue is not second.residue and (
            is_unknown(first.residue.name) or is_unknown(second.residue.name)
        ):
            spoilt |= {first.residue, second.residue}
    others = [residue for residue in unmatched if residue not in spoilt and not is_unknown(residue.name)]
    waters = [residue for residue in others if residue.name == "HOH"]
    for residue in [each for each in others if each.name != "HOH"][:_MOST_LINES] + waters[:1]:
        if residue.name == "HOH":
            advice = "Set water to the model that the structure was built with."
        elif residue.name in PHOSPHORYLATED:
            advice = "There are parameters only within a chain or between caps, and for a charge of -1 or -2."
        else:
            advice = (
                "Check its atom names, and that each chain has at least two residues or caps. To have its "
                "hydrogens added afresh, use --solute 'not element H'."
            )
        lines.append(f"{_no_template([residue])} {advice}")
    return lines


def is_unknown(name: str) -> bool:
    return not standard_bonds(name) and name not in PHOSPHORYLATED


def foreign_links(topology: app.Topology) -> list[tuple[app.Atom, app.Atom]]:
    """Cross-links other than disulfides."""
    return [link for link in cross_links(topology) if {atom.name for atom in link} != {"SG"}]


def refusals(
    topology: app.Topology, links: list[tuple[app.Atom, app.Atom]], unknown: list[app.Residue], optional: bool
) -> list[str]:
    """For links, and for residues that are not standard, none of which has parameters."""
    chained = _bonded_to_standard(topology)
    lines = [
        f"the force field has no parameters for the covalent link from {describe_link(*link)}, and it will "
        f"not be cut. Supply each of the two residues {_OWN_TEMPLATE}."
        for link in links
        if any(not is_unknown(atom.residue.name) for atom in link)
    ][:_MOST_LINES]
    kinds: dict[str, list[app.Residue]] = {}
    for residue in unknown:
        kinds.setdefault(residue.name, []).append(residue)
    in_backbone = {
        r.name for r in unknown if r in chained and {"N", "CA", "C"} <= {a.name for a in r.atoms()}
    }
    removable = " ".join(f'"{name}"' for name in kinds if name not in in_backbone)
    for name, copies in kinds.items():
        advice = f"Supply it {_OWN_TEMPLATE}."
        if optional and chained.isdisjoint(copies) and len(copies[0]) > 1:
            advice = (
                f"Give its chemistry as an SDF or MOL2 file with --cofactors, or supply it {_OWN_TEMPLATE}."
            )
        if optional and name not in in_backbone:
            advice += f" Or leave it out, with --solute 'not resname {removable}'."
        lines.append(f"{_no_template(copies)} {advice}")
    return lines


def _bonded_to_standard(topology: app.Topology) -> set[app.Residue]:
    pairs = [
        (first.residue, second.residue)
        for first, second in topology.bonds()
        if first.residue is not second.residue
    ]
    found = {residue for pair in pairs for residue in pair if not is_unknown(residue.name)}
    while more := {residue for pair in pairs if not found.isdisjoint(pair) for residue in pair} - found:
        found |= more
    return found


def _no_template(copies: list[app.Residue]) -> str:
    names = [atom.name for atom in copies[0].atoms()]
    listed = " ".join(names[:30]) + (" ..." if len(names) > 30 else "")
    return (
        f"the force field has no template for {list_some([describe_residue(r) for r in copies])} ({listed})."
    )
