"""The settings of a structure and of the variables on it."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from openmm_tss.regions import Region
from openmm_tss.runs.settings import DynamicsSettings, JobProtocol, Pressure
from openmm_tss.runs.system_settings import AssemblySettings, StructureSettings, path_from
from openmm_tss.settings.ranges import parse_region
from openmm_tss.settings.section import OneOrMany, Section
from openmm_tss.settings.units import written
from openmm_tss.settings.variable_syntax import parse_variable

MAX_VARIABLES = 4


class VariableSettings(Section):
    """The collective variables. An entry may be the text of its `cv` alone."""

    short_key = "cv"

    cv: str | None = None
    """Such as `dihedral(4, 6, 8, 14)`."""
    name: Annotated[str, Field(min_length=1, max_length=80)] | None = None
    """For plots and tables."""
    reference: Path | None = None
    """For an RMSD, a PDB or mmCIF file with the same atoms in the same order. By default the input."""
    force: str | None = None
    """In place of `cv`, an OpenMM Force or its XML. Its energy is the variable."""
    period: Annotated[float, Field(gt=0)] | None = None
    """Of a force's energy."""

    @field_validator("cv")
    @classmethod
    def _readable(cls, text: str | None) -> str | None:
        if text is not None:
            parse_variable(text)
        return text

    @field_validator("force", mode="before")
    @classmethod
    def _as_xml(cls, force: Any) -> Any:
        if hasattr(force, "getForceGroup"):
            import openmm

            if isinstance(force, openmm.PythonForce):
                raise ValueError("a PythonForce is code, and cannot be stored with a run")
            return openmm.XmlSerializer.serialize(force)
        return force

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if (self.cv is None) == (self.force is None):
            raise ValueError("give either 'cv', such as dihedral(4, 6, 8, 14), or 'force'")
        if self.period and self.cv:
            raise ValueError("only a 'force' takes a period")
        if self.reference and self.kind != "rmsd":
            raise ValueError("only an RMSD takes a reference")
        return self

    @property
    def kind(self) -> str:
        return parse_variable(self.cv).kind if self.cv else "custom"

    @property
    def unit(self) -> str:
        return parse_variable(self.cv).unit if self.cv else ""

    @property
    def full_period(self) -> float:
        """0 if the variable is not periodic."""
        return 360.0 if self.kind == "dihedral" else self.period or 0.0

    def _own_paths(self, base: Path) -> dict[str, Any]:
        return {"reference": self.reference and path_from(base, self.reference)}


class CvProtocol(JobProtocol):
    structure: StructureSettings
    """What is simulated."""
    variables: Annotated[tuple[VariableSettings, ...], OneOrMany]
    pressure: Pressure | None = written("1 atm")
    """In water. `null` keeps the volume."""
    system: AssemblySettings = AssemblySettings()
    dynamics: DynamicsSettings = DynamicsSettings()

    @model_validator(mode="after")
    def _check_variables(self) -> Self:
        if not 1 <= len(self.variables) <= MAX_VARIABLES:
            raise ValueError(f"variables: give from 1 to {MAX_VARIABLES}, not {len(self.variables)}")
        meanings = [
            (each.cv and parse_variable(each.cv), each.force, each.reference) for each in self.variables
        ]
        if len(set(meanings)) < len(meanings):
            raise ValueError("variables: the same variable is given twice")
        return self

    def region(self, key: str) -> Region:
        lows, highs = zip(*self.ranges_of(key), strict=True)
        return Region(lows, highs, [each.full_period for each in self.variables])

    def ranges_of(self, key: str) -> list[tuple[float, float]]:
        """Those of the region that the setting `key` holds."""
        units, periods = [v.unit for v in self.variables], [v.full_period for v in self.variables]
        try:
            return parse_region(getattr(self, key), units, periods)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
