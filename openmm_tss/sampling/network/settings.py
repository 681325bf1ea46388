"""What a series of ligands is made from."""

from pathlib import Path
from typing import Any

from pydantic import Field, field_validator

from openmm_tss.runs.system_settings import MoleculeSettings, StructureSettings
from openmm_tss.sampling.star.settings import StarProtocol
from openmm_tss.tables.experiments import ExperimentalSettings


class SeriesProtocol(StarProtocol):
    ligands: MoleculeSettings
    """An SDF or MOL2 file, whose first molecule is the reference. With `forcefields`, those replace GAFF2."""
    receptor: StructureSettings | None = None
    """Compare binding to this, and not hydration. It holds no ligand, and the poses are in its frame."""
    network: Path | None = None
    """A table of pairs, or OpenFE's GraphML. By default the network is planned."""
    core: str | None = None
    """A SMARTS pattern of heavy atoms that all ligands share. They then run in one star."""
    core_atoms: dict[str, tuple[int, ...]] | None = None
    """For each title, the atoms of that one core in matching order, counting from 0."""
    parameters: dict[str, MoleculeSettings] = Field(default_factory=dict)
    """For any title, files that hold its parameters."""
    experimental: ExperimentalSettings = ExperimentalSettings()

    changeable = ("experimental",)

    @field_validator("core_atoms", "parameters", mode="before")
    @classmethod
    def _titles_as_text(cls, given: Any) -> Any:
        return {str(title): value for title, value in given.items()} if isinstance(given, dict) else given

    def _own_paths(self, base: Path) -> dict[str, Any]:
        return {"network": self.network and base / self.network.expanduser()}
