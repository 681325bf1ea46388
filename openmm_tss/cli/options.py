"""Arguments and options that several commands take, each declared once."""

import functools
import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, fields, is_dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from openmm_tss.errors import InputError

if TYPE_CHECKING:
    from openmm_tss.settings.overrides import Changes
    from openmm_tss.settings.yaml_reader import Document


class Peer(StrEnum):
    pymbar = "pymbar"


Directory = Annotated[Path, Argument(metavar="DIR", help="A run directory.")]
Temperature = Annotated[str | None, Option(metavar="298.15K", help="The temperature.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Compare = Annotated[Peer | None, Option(help="Also run this program on the same samples.")]


def flags_given(*settings: tuple[str, Any]) -> "Changes":
    """Those that have a value, each from the flag that its last word names."""
    return {
        key: (value, "--" + key.rpartition(".")[2].replace("_", "-"))
        for key, value in settings
        if value is not None
    }


@dataclass(frozen=True)
class ResumeOptions:
    """What can change in a run that has begun."""

    time: Annotated[
        str | None, Option(metavar="4ns", help="The new total. With --target-error, the new cap.")
    ] = None
    target_error: Annotated[
        str | None,
        Option(metavar="0.1kcal/mol", help="Stop once converged with a standard error this small."),
    ] = None
    workers: Annotated[
        str | None, Option(metavar="N", help="Processes. By default one per core, or one per GPU.")
    ] = None
    platform: Annotated[
        str | None,
        Option(metavar="NAME", help="CUDA, HIP, OpenCL, CPU or Reference. By default the fastest."),
    ] = None
    scheduler: Annotated[
        str | None,
        Option(metavar="ADDRESS", help="Run on a Dask scheduler's workers: its address or file, or 'local'."),
    ] = None
    assignments: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="Change any protocol setting. Repeatable."),
    ] = None
    json: Json = False

    def changes(self) -> "Changes":
        from openmm_tss.settings.overrides import parse_assignment

        changes = flags_given(
            ("time", self.time),
            ("target_error", self.target_error),
            ("compute.workers", self.workers),
            ("compute.platform", self.platform),
            ("compute.scheduler", self.scheduler),
        )
        for assignment in self.assignments or ():
            key, value = parse_assignment(assignment)
            changes[key] = (value, f"--set {assignment}")
        return changes


@dataclass(frozen=True)
class RunOptions(ResumeOptions):
    """Of every command that starts a simulation."""

    time: Annotated[
        str | None,
        Option(
            metavar="2ns",
            help="Production per calculation, summed over replicas. With --target-error, the cap.",
        ),
    ] = None
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="DIR", help="A new directory for the run.")
    ] = None
    temperature: Temperature = None
    seed: Annotated[
        str | None, Option(metavar="N", help="Repeats a run exactly on the CPU. By default random.")
    ] = None
    dry_run: Annotated[
        bool,
        Option("--dry-run", help="Only read and check the input, and print the plan and its rough cost."),
    ] = False

    def changes(self) -> "Changes":
        return flags_given(("temperature", self.temperature), ("seed", self.seed)) | super().changes()


@dataclass(frozen=True)
class MoleculeOptions:
    """How molecules are repaired and get their parameters."""

    forcefield: Annotated[
        list[str] | None,
        Option(
            metavar="FILE",
            help="Force field XML for a PDB or mmCIF file, or parameters for a PSF. Repeatable.",
        ),
    ] = None
    solute: Annotated[
        str | None, Option(metavar="SELECTION", help="Which molecule to decouple, if there are several.")
    ] = None
    loops: Annotated[
        str | None,
        Option(metavar="HOW", help="cap or build, where a chain has a gap. By default it is refused."),
    ] = None
    ligand_forcefield: Annotated[
        str | None, Option(metavar="NAME", help="gaff2 (the default), openff-2.2.0 or FILE.offxml.")
    ] = None
    charges: Annotated[
        str | None,
        Option(metavar="KIND", help="am1bcc (the default), or file for those in an SDF or MOL2 file."),
    ] = None

    def changes(self, document: "Document") -> "Changes":
        ligand_forcefield = self.ligand_forcefield and _from_here(self.ligand_forcefield)
        changes = flags_given(
            ("system.loops", self.loops),
            ("system.ligand_forcefield", ligand_forcefield),
            ("system.charges", self.charges),
        )
        for key in _molecule_keys(document):
            changes |= flags_given((f"{key}.solute", self.solute))
            if self.forcefield:
                changes[f"{key}.forcefields"] = (list(map(_from_here, self.forcefield)), "--forcefield")
        return changes


@dataclass(frozen=True)
class StructureOptions(MoleculeOptions):
    """The same for a structure of several molecules, and its solvent."""

    solute: Annotated[
        str | None, Option(metavar="SELECTION", help="What to keep of the input, such as 'protein'.")
    ] = None
    cofactors: Annotated[
        list[Path] | None,
        Option(metavar="FILE.sdf", help="Molecules to add, or the chemistry of hetero groups. Repeatable."),
    ] = None
    solvent: Annotated[
        str | None,
        Option(metavar="KIND", help="vacuum, implicit or water. By default the input's own, or water."),
    ] = None

    def changes(self, document: "Document") -> "Changes":
        cofactors = [str(path.absolute()) for path in self.cofactors] if self.cofactors else None
        own = [(f"{key}.cofactors", cofactors) for key in _molecule_keys(document)]
        return super().changes(document) | flags_given(("system.solvent", self.solvent), *own)


def _molecule_keys(document: "Document") -> list[str]:
    from openmm_tss.campaigns.settings import input_key
    from openmm_tss.jobs.catalog import job_name

    key = "receptor" if document.data.get("receptor") else input_key(job_name(document))
    given = document.data.get(key)
    return [f"{key}.{index}" for index in range(len(given))] if isinstance(given, list) else [key]


def _from_here(name: str) -> str:
    """A file on the command line starts at the working directory, wherever the protocol is."""
    with suppress(OSError):
        if Path(name).is_file():
            return str(Path(name).absolute())
    return name


@dataclass(frozen=True)
class ExperimentalOptions:
    experimental: Annotated[
        Path | None, Option(metavar="TABLE.csv", help="Values to compare the results with, by name.")
    ] = None
    experimental_column: Annotated[
        str | None,
        Option(metavar="HEADING", help="Which column holds them, or which tag of a series' SDF file."),
    ] = None
    experimental_unit: Annotated[
        str | None,
        Option(
            metavar="UNIT",
            help="kcal/mol or kJ/mol, or for a series nM and the like, if the file does not say.",
        ),
    ] = None

    def changes(self) -> "Changes":
        """Paths on the command line start at the working directory, wherever the protocol is."""
        if (table := self.experimental) is not None and not table.is_file():
            raise InputError(f"{table}: there is no such file.")
        flags = (
            ("path", table and str(table.absolute()), "--experimental"),
            ("column", self.experimental_column, "--experimental-column"),
            ("unit", self.experimental_unit, "--experimental-unit"),
        )
        return {f"experimental.{key}": (value, origin) for key, value, origin in flags if value is not None}


@dataclass(frozen=True)
class CampaignOptions(ExperimentalOptions):
    budget: Annotated[
        str | None, Option(metavar="8h|50ns", help="For a whole campaign: wall time, or simulated time.")
    ] = None

    def changes(self) -> "Changes":
        own = flags_given(("budget", self.budget)) | super().changes()
        return {f"campaign.{key}": each for key, each in own.items()}


def with_groups_spread(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer needs it: a parameter for each field of a dataclass that it takes."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: each.annotation for name, each in own.items() if is_dataclass(each.annotation)
    }

    @functools.wraps(command)
    def spread(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{each.name: given.pop(each.name) for each in fields(group)})
        command(**given)

    parameters = [each for name, each in own.items() if name not in groups]
    parameters += [each for group in groups.values() for each in inspect.signature(group).parameters.values()]
    spread.__annotations__ = {each.name: each.annotation for each in parameters}
    spread.__dict__["__signature__"] = inspect.Signature(
        [each.replace(kind=each.KEYWORD_ONLY) for each in parameters]
    )
    return spread
