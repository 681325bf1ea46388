"""The `campaign` section of a protocol. The rest of that protocol is the template of every entry."""

import typing
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator

from openmm_tss.jobs.catalog import PROTOCOLS, job_name
from openmm_tss.molecules.source import is_ligand, is_smiles
from openmm_tss.runs.settings import JobProtocol
from openmm_tss.runs.system_settings import MoleculeSettings, path_from
from openmm_tss.settings.section import OneOrMany, Section, any_case, validate
from openmm_tss.settings.units import AS_WRITTEN, Quantity, parse_quantity, written_as
from openmm_tss.settings.yaml_reader import Document
from openmm_tss.tables.experiments import ExperimentalSettings

SECTION = "campaign"
EnergyUnit = Literal["kcal/mol", "kJ/mol"]
_WALL_UNITS = (" s", " min", " h")


def _budget(written: Any) -> Quantity:
    for dimension in ("time", "duration"):
        try:
            budget = parse_quantity(written, dimension)
        except ValueError:
            continue
        if budget.value > 0:
            return budget
    raise ValueError(f"{str(written)[:40]!r} is neither a simulated time, as 50 ns, nor a wall time, as 8 h")


_BUDGET = PlainValidator(_budget, json_schema_input_type=written_as("a time, as 50 ns or 8 h"))


def is_wall_time(budget: Quantity) -> bool:
    return budget.text.endswith(_WALL_UNITS)


class ExperimentalEnergies(ExperimentalSettings):
    """Values to compare the results with."""

    path: Path | None = None
    """A table with a column of names. By default, the tables among the inputs."""
    column: str | None = None
    """Its heading. By default the one with a word such as `exp` or `measured`."""
    unit: Annotated[EnergyUnit, any_case(EnergyUnit)] | None = None
    """Needed where neither the heading nor the cells state it."""


class CampaignSettings(Section):
    """Runs the job on many molecules. The rest of the protocol is the template of every entry."""

    short_key = "inputs"

    inputs: Annotated[
        tuple[Annotated[str, Field(pattern=r"^[^\x00]+$")], ...], OneOrMany, Field(min_length=1)
    ]
    """Folders, tables, molecules' files and `smiles:` strings."""
    budget: Annotated[Quantity, _BUDGET, AS_WRITTEN] | None = None
    """For the whole campaign, over all its resumes: simulated time, or wall time."""
    prefer: Annotated[str, BeforeValidator(lambda suffix: str(suffix).lower().lstrip("."))] | None = None
    """The extension to take where a folder holds one molecule in several formats."""
    experimental: ExperimentalEnergies = ExperimentalEnergies()

    def located(self, base: Path) -> Self:
        inputs = (each if is_smiles(each) else str(path_from(base, each)) for each in self.inputs)
        path = self.experimental.path and path_from(base, self.experimental.path)
        experimental = self.experimental.model_copy(update={"path": path})
        return self.model_copy(update={"inputs": tuple(dict.fromkeys(inputs)), "experimental": experimental})


class Frame(JobProtocol):
    """What the entries of a campaign have in common, whatever their job."""

    target_error: str | None = None  # type: ignore[assignment]
    campaign: CampaignSettings


def frame_of(document: Document) -> Frame:
    job_name(document)
    shared = {key: value for key, value in document.data.items() if key in Frame.model_fields}
    return validate(Frame, Document(shared, document.origin, document.places))


def spell_out(document: Document) -> None:
    """Replace the section's short forms, so that dotted keys can reach into it."""
    if isinstance(section := document.data.get(SECTION), str | list):
        section = document.data[SECTION] = {"inputs": section}
    if isinstance(section, dict) and isinstance(section.get("experimental"), str):
        section["experimental"] = {"path": section["experimental"]}


def file_keys(job: str, path: Path) -> tuple[str, str]:
    """The settings that take an entry's file and its record. A binding run keeps the template's receptor."""
    if job == "binding" and is_ligand(path):
        return "ligand", "ligand_record"
    return f"{input_key(job)}.path", f"{input_key(job)}.record"


@cache
def input_key(job: str) -> str:
    """The setting that names a job's molecule."""
    return next(
        name
        for name, field in PROTOCOLS[job].model_fields.items()
        for kind in (field.annotation, *typing.get_args(field.annotation))
        if isinstance(kind, type) and issubclass(kind, MoleculeSettings) and field.is_required()
    )
