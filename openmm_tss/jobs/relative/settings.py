"""The settings of a run on a series of ligands."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from openmm_tss.runs.system_settings import MoleculeSettings, StructureSettings
from openmm_tss.sampling.star.settings import StarProtocol


class RelativeProtocol(StarProtocol):
    job: Literal["relative"]
    ligands: MoleculeSettings
    """An SDF or MOL2 file, whose first molecule is the reference. With `forcefields`, those replace GAFF2."""
    receptor: StructureSettings | None = None
    """Compare binding to this, and not hydration. It holds no ligand, and the poses are in its frame."""
    core: str | None = None
    """A SMARTS pattern of heavy atoms. By default the core is searched for."""
    core_atoms: dict[str, tuple[int, ...]] | None = None
    """For each title, the core's atoms in matching order, counting from 0."""
    parameters: dict[str, MoleculeSettings] = Field(default_factory=dict)
    """For any title, files that hold its parameters."""

    @field_validator("core_atoms", "parameters", mode="before")
    @classmethod
    def _titles_as_text(cls, given: Any) -> Any:
        return {str(title): value for title, value in given.items()} if isinstance(given, dict) else given

    @model_validator(mode="after")
    def _check_series(self) -> Self:
        if self.core is not None and self.core_atoms is not None:
            raise ValueError("give core or core_atoms, not both")
        if self.system.solvent == "vacuum" and self.receptor is None:
            raise ValueError("without a receptor a solvent is compared with vacuum, so it cannot be vacuum")
        for key in ("coordinates", "solute", "include_dirs", "record", "cofactors"):
            if getattr(self.ligands, key):
                raise ValueError(f"ligands.{key} has no use: every molecule of the file is taken as it is")
        return self
