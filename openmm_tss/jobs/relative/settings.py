"""The settings of a run on a series of ligands."""

from typing import Literal, Self

from pydantic import model_validator

from openmm_tss.sampling.network.settings import SeriesProtocol


class RelativeProtocol(SeriesProtocol):
    job: Literal["relative"]

    @model_validator(mode="after")
    def _check_series(self) -> Self:
        if self.core is not None and self.core_atoms is not None:
            raise ValueError("give core or core_atoms, not both")
        if self.network is not None and (self.core is not None or self.core_atoms is not None):
            raise ValueError("a core puts all ligands in one star, so give a core or a network, not both")
        if self.system.solvent == "vacuum" and self.receptor is None:
            raise ValueError("without a receptor a solvent is compared with vacuum, so it cannot be vacuum")
        for key in ("coordinates", "solute", "include_dirs", "record", "cofactors"):
            if getattr(self.ligands, key):
                raise ValueError(f"ligands.{key} has no use: every molecule of the file is taken as it is")
        return self
