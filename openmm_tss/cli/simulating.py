"""The commands that simulate. Each is only a way to write or change a protocol."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from openmm_tss.cli import options

if TYPE_CHECKING:
    from openmm_tss.jobs.driver import Observer
    from openmm_tss.jobs.result import Result
    from openmm_tss.settings.yaml_reader import Document

Changes = dict[str, tuple[Any, str]]


def hydration(
    molecules: Annotated[
        list[str],
        typer.Argument(
            metavar="MOLECULE...",
            help="x.prmtop or x.top (coordinates are found beside it), a PDB or mmCIF file, "
            "or a System XML and its structure. Bare or already in water.",
        ),
    ],
    time: options.Time = None,
    target_error: options.TargetError = None,
    output: options.Output = None,
    forcefield: Annotated[
        list[str] | None, typer.Option(metavar="XML", help="Force field for PDB and mmCIF files. Repeatable.")
    ] = None,
    solute: Annotated[
        str | None,
        typer.Option(metavar="SELECTION", help="Which molecule to decouple, if there are several."),
    ] = None,
    temperature: options.Temperature = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    platform: options.Platform = None,
    assignments: options.Assignments = None,
    json: options.Json = False,
) -> None:
    """Compute hydration free energies. With no --time or --target-error, to 0.1 kcal/mol."""
    from openmm_tss.molecules.source import STRUCTURES, group_arguments, suffix_of
    from openmm_tss.settings.yaml_reader import Document

    sources = group_arguments(molecules)
    # In a mixed list the force field is for the structures; with none, the reader says why it cannot apply.
    with_forcefield = [source for source in sources if suffix_of(source.path) in STRUCTURES] or sources
    entries = [
        {
            "path": source.path,
            "coordinates": source.coordinates,
            "forcefields": forcefield if forcefield and source in with_forcefield else [],
            "solute": solute,
        }
        for source in sources
    ]
    document = Document({"job": "hydration", "molecules": entries}, "the command line")
    changes = _changes(assignments, time, target_error, workers, platform, temperature, seed)
    default = f"{sources[0].path.stem}-hydration" if len(sources) == 1 else "hydration"
    _start(document, Path.cwd(), changes, output or Path(default), json)


def run(
    protocol: Annotated[Path, typer.Argument(metavar="PROTOCOL.yaml", help="See 'openmm-tss example'.")],
    time: options.Time = None,
    target_error: options.TargetError = None,
    output: options.Output = None,
    temperature: options.Temperature = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    platform: options.Platform = None,
    assignments: options.Assignments = None,
    json: options.Json = False,
) -> None:
    """Run a protocol file."""
    from openmm_tss.jobs.protocols import read_document

    changes = _changes(assignments, time, target_error, workers, platform, temperature, seed)
    _start(read_document(protocol), protocol.parent, changes, output or Path(f"{protocol.stem}-run"), json)


def resume(
    directory: options.Directory,
    time: Annotated[
        str | None, typer.Option(metavar="4ns", help="The new total. With --target-error, the new cap.")
    ] = None,
    target_error: options.TargetError = None,
    workers: options.Workers = None,
    platform: options.Platform = None,
    assignments: options.Assignments = None,
    json: options.Json = False,
) -> None:
    """Continue an interrupted run, or extend a finished one."""
    changes = _changes(assignments, time, target_error, workers, platform)
    from openmm_tss.jobs import runs

    _simulate(lambda observer: runs.resume(directory, changes, observer), directory, json)


def _changes(
    assignments: list[str] | None,
    time: str | None,
    target_error: str | None,
    workers: str | None,
    platform: str | None,
    temperature: str | None = None,
    seed: str | None = None,
) -> Changes:
    from openmm_tss.settings.overrides import parse_assignment

    flags = {
        "time": time,
        "target_error": target_error,
        "temperature": temperature,
        "seed": seed,
        "compute.workers": workers,
        "compute.platform": platform,
    }
    changes: Changes = {
        key: (value, "--" + key.removeprefix("compute.").replace("_", "-"))
        for key, value in flags.items()
        if value is not None
    }
    for assignment in assignments or ():
        key, value = parse_assignment(assignment)
        changes[key] = (value, f"--set {assignment}")
    return changes


def _start(document: "Document", base: Path, changes: Changes, directory: Path, json: bool) -> None:
    from openmm_tss.jobs.protocols import protocol_from
    from openmm_tss.settings.overrides import put

    for key, (value, origin) in changes.items():
        put(document, key, value, origin)
    protocol = protocol_from(document).located(base)
    from openmm_tss.jobs import runs

    _simulate(lambda observer: runs.start(protocol, directory, observer), directory, json)


def _simulate(work: "Callable[[Observer], Result]", directory: Path, json: bool) -> None:
    from openmm_tss.cli.printing import print_result, stdout_reserved
    from openmm_tss.cli.progress import progress_display
    from openmm_tss.jobs.interrupts import Interrupted
    from openmm_tss.jobs.runs import IncompleteError, resume_command

    try:
        with stdout_reserved(), progress_display() as observer:
            result = work(observer)
    except Interrupted as interruption:
        print_result(interruption.result, json)
        print(f"Stopped and saved. Continue with: {resume_command(directory)}", file=sys.stderr)
        raise typer.Exit(128 + interruption.signal_number) from None
    except IncompleteError as failure:
        print_result(failure.result, json)
        raise
    print_result(result, json)
