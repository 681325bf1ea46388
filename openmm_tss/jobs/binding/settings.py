"""The settings of a binding run."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from openmm_tss.molecules.source import is_ligand
from openmm_tss.runs.system_settings import (
    AssemblySettings,
    MoleculeSettings,
    StructureSettings,
    check_hydrogen_mass,
)
from openmm_tss.sampling.decoupling.settings import AlchemySettings, DecouplingProtocol, RestraintSettings
from openmm_tss.sampling.ladder.settings import SiteMoveSettings


class BindingAlchemySettings(SiteMoveSettings, AlchemySettings):
    """The path between the end states."""


class BindingProtocol(DecouplingProtocol):
    job: Literal["binding"]
    structure: StructureSettings
    """The complex, or the receptor alone if the ligand is a file."""
    ligand: Annotated[str, Field(min_length=1)]
    """An MDTraj selection of one molecule, or an SDF or MOL2 file with its bound pose."""
    ligand_record: Annotated[int, Field(ge=1)] | None = None
    """Which molecule of that file, counting from 1."""
    system: AssemblySettings = AssemblySettings()
    alchemy: BindingAlchemySettings = BindingAlchemySettings()
    restraint: RestraintSettings = RestraintSettings()

    default_target_error = "0.3 kcal/mol"

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.system.solvent == "implicit":
            raise ValueError("system.solvent: a binding free energy needs explicit water")
        if self.ligand_record is not None and self.ligand_file is None:
            raise ValueError("ligand_record has no effect unless the ligand is an SDF or MOL2 file")
        check_hydrogen_mass(self.dynamics, self.system)
        return self

    @property
    def ligand_file(self) -> Path | None:
        return Path(self.ligand) if "\0" not in self.ligand and is_ligand(Path(self.ligand)) else None

    def _own_paths(self, base: Path) -> dict[str, Any]:
        file = self.ligand_file
        return {} if file is None else {"ligand": str(MoleculeSettings(path=file).located(base).path)}
