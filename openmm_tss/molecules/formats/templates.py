"""Help in matching residues, where OpenMM's force field files leave a common one unmatched or ambiguous."""

from typing import Any

from openmm import app

# CHARMM's alanine dipeptide holds both caps: each one's linking atom, then the others.
_CAPS = {"ACE": ("CLP", "OL", "CL", "HL1", "HL2", "HL3"), "NME": ("NR", "HR", "CR", "HR1", "HR2", "HR3")}


def extend_templates(forcefield: app.ForceField, names: tuple[str, ...]) -> None:
    forcefield.registerTemplateMatcher(_match_ion_by_name)
    if "charmm36.xml" in names:
        for name in sorted(_CAPS.keys() - forcefield._templates.keys()):
            forcefield.registerResidueTemplate(_charmm_cap(name, forcefield._templates["ALAD"]))


def _match_ion_by_name(forcefield: app.ForceField, residue: app.Residue, *_: Any) -> Any:
    """Only the name tells FE from FE2, or CU from CU1."""
    template = forcefield._templates.get(residue.name)
    if template is None or len(residue) != 1:
        return None
    return template if [atom.element for atom in template.atoms] == [next(residue.atoms()).element] else None


def _charmm_cap(name: str, dipeptide: Any) -> Any:
    """CHARMM has caps only as patches, which do not match a file where a cap is a residue of its own."""
    cap, members = app.ForceField._TemplateData(name), _CAPS[name]
    for atom in dipeptide.atoms:
        if atom.name in members:
            cap.addAtom(app.ForceField._TemplateAtomData(atom.name, atom.type, atom.element, atom.parameters))
    for bond in dipeptide.bonds:
        ends = [dipeptide.atoms[index].name for index in bond]
        if set(ends) <= set(members):
            cap.addBondByName(*ends)
    cap.addExternalBondByName(members[0])
    return cap
