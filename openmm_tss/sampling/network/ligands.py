"""A network's ligands with their parameters. They are stored, so that others can join them later."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from openmm_tss.arrays import Ints
from openmm_tss.molecules.system.model import EndState, Model
from openmm_tss.runs.stored_system import model_files, stored_model
from openmm_tss.store.reader import StoredCalculation

if TYPE_CHECKING:  # A run can be resumed and analysed without RDKit.
    from rdkit import Chem


@dataclass(frozen=True, eq=False)
class Member:
    molecule: "Chem.Mol"
    model: Model
    order: Ints
    """The model's index of each of the molecule's atoms."""

    def state(self, name: str, core: Ints) -> EndState:
        return EndState(name, self.model, self.order[core])


def to_store(members: dict[str, Member], first_number: int) -> tuple[list[dict[str, Any]], dict[str, bytes]]:
    """As the fact `ligands` and its files."""
    from rdkit import Chem

    from openmm_tss.molecules.networks.drawing import ligand_svg

    listed, files = [], dict[str, bytes]()
    for number, (name, member) in enumerate(members.items(), first_number):
        stem, molecule = f"ligand-{number:03d}", Chem.Mol(member.molecule)
        molecule.SetProp("_Name", stem)
        files |= model_files(stem, member.model)
        files |= {f"{stem}.mol": Chem.MolToMolBlock(molecule).encode(), f"{stem}.svg": ligand_svg(molecule)}
        described = {"smiles": smiles_of(molecule), "charge": Chem.GetFormalCharge(molecule)}
        listed.append({"name": name, **described, "stem": stem, "order": member.order.tolist()})
    return listed, files


def smiles_of(molecule: "Chem.Mol") -> str:
    from rdkit import Chem

    return str(Chem.MolToSmiles(Chem.RemoveHs(molecule)))


def listed_in(stored: Sequence[StoredCalculation]) -> Iterator[tuple[dict[str, Any], StoredCalculation]]:
    """Each ligand's facts and the calculation that has its files, in the order in which they came."""
    return ((ligand, each) for each in stored for ligand in each.record.facts.get("ligands", ()))


def stored_members(stored: Sequence[StoredCalculation]) -> dict[str, Member]:
    from rdkit import Chem

    members = {}
    for ligand, calculation in listed_in(stored):
        molecule = Chem.MolFromMolBlock(calculation.file(f"{ligand['stem']}.mol").decode(), removeHs=False)
        model = stored_model(calculation, ligand["stem"])
        members[ligand["name"]] = Member(molecule, model, np.array(ligand["order"]))
    return members
