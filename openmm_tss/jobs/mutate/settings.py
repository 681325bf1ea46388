"""The settings of a run of mutations."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import field_validator, model_validator

from openmm_tss.molecules.mutations.names import parse_place, parse_target
from openmm_tss.runs.system_settings import StructureSettings
from openmm_tss.sampling.star.settings import StarProtocol
from openmm_tss.settings.section import OneOrMany


class MutateProtocol(StarProtocol):
    job: Literal["mutate"]
    structure: StructureSettings
    """A PDB or mmCIF file of a peptide or protein."""
    residue: str
    """Its number in the file: `42`, `A:42`, `42B` or `ALA42`."""
    to: Annotated[tuple[str, ...], OneOrMany]
    """Three-letter or one-letter names."""
    against: Literal["vacuum", "peptide", "free"] | None = None
    """The second leg. By default `vacuum` for up to three residues in a solvent, and otherwise `peptide`."""
    partner: str | None = None
    """An MDTraj selection of what the free leg is without. It implies `against: free`."""

    @field_validator("residue", mode="before")
    @classmethod
    def _one_residue(cls, given: Any) -> str:
        parse_place(str(given))
        return str(given).strip()

    @field_validator("to")
    @classmethod
    def _known_targets(cls, given: tuple[str, ...]) -> tuple[str, ...]:
        names: list[str] = []
        for name in re.findall(r"[^\s,;]+", " ".join(given)):
            parse_target(name)
            if name.upper() in names:
                raise ValueError(f"{name.upper()} is listed twice")
            names.append(name.upper())
        if not names:
            raise ValueError("name at least one residue, as in ALA,CYS,PHE")
        return tuple(names)

    @model_validator(mode="after")
    def _check_legs(self) -> Self:
        if self.against == "free" and self.partner is None:
            raise ValueError("'against: free' needs a partner to be free of, as in --set 'partner=chainid 1'")
        if self.against not in (None, "free") and self.partner is not None:
            raise ValueError(f"a partner has no effect with 'against: {self.against}'")
        if self.against == self.system.solvent == "vacuum":
            raise ValueError("'against: vacuum' compares a solvent with vacuum, but system.solvent is vacuum")
        return self
