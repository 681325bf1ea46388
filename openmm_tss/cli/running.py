"""The commands that run, resume or plan a protocol, and the way there for all that simulate."""

import sys
from collections.abc import Callable
from dataclasses import asdict
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from openmm_tss.cli import options
from openmm_tss.cli.options import CampaignOptions, ResumeOptions, RunOptions
from openmm_tss.errors import InputError
from openmm_tss.wording import printable

if TYPE_CHECKING:
    from openmm_tss.runs.driver import Observer
    from openmm_tss.runs.result import Result
    from openmm_tss.settings.overrides import Changes
    from openmm_tss.settings.yaml_reader import Document


def run(
    protocol: Annotated[Path, Argument(metavar="PROTOCOL.yaml", help="See 'openmm-tss example'.")],
    common: RunOptions,
    budget: options.Budget = None,
    dry_run: options.DryRun = False,
) -> None:
    """Run a protocol file."""
    from openmm_tss.runs.protocols import read_document

    flags = CampaignOptions(budget).changes()
    start(read_document(protocol), flags, common, f"{protocol.stem}-run", protocol.parent, dry_run)


def campaign(
    inputs: Annotated[
        list[str], Argument(metavar="FOLDER|x.sdf|table.csv...", help="Also single files, and smiles:CCO.")
    ],
    common: RunOptions,
    many: CampaignOptions,
    job: Annotated[str | None, Option(metavar="NAME", help="By default hydration.")] = None,
    protocol: Annotated[
        Path | None, Option(metavar="TEMPLATE.yaml", help="The job and settings of every entry.")
    ] = None,
    forcefield: options.ForceFields = None,
    dry_run: options.DryRun = False,
) -> None:
    """Run one job on many molecules, and get one table of results."""
    from openmm_tss.campaigns.settings import input_key
    from openmm_tss.jobs.catalog import job_name
    from openmm_tss.runs.protocols import read_document
    from openmm_tss.settings.overrides import put

    document = read_document(protocol) if protocol else typed({"job": "hydration"})
    if job is not None:
        put(document, "job", job, "--job")
    name, flags = job_name(document), many.changes()
    if forcefield:
        located = [str(Path(each).absolute()) if Path(each).is_file() else each for each in forcefield]
        flags[f"{input_key(name)}.forcefields"] = (located, "--forcefield")
    start_campaign(document, inputs, flags, common, protocol and protocol.parent, dry_run)


def resume(
    directory: options.Directory,
    common: ResumeOptions,
    many: CampaignOptions,
    add: Annotated[
        list[str] | None, Option(metavar="INPUT", help="More molecules for a campaign. Repeatable.")
    ] = None,
) -> None:
    """Continue an interrupted run or campaign, or extend a finished one."""
    changes = common.changes() | many.changes()
    from openmm_tss.api import resume_observed

    _simulate(
        lambda observer: resume_observed(directory, changes, observer, add or ()), directory, common.json
    )


def typed(data: dict[str, Any], **flags: str) -> "Document":
    """A protocol that a command has written. `flags` names those that its keys came from."""
    from openmm_tss.settings.yaml_reader import Document

    return Document(data, "the command line", {(key,): flag for key, flag in flags.items()})


def start_campaign(
    template: "Document",
    inputs: list[str],
    flags: "Changes",
    common: RunOptions,
    base: Path | None,
    dry_run: bool,
) -> None:
    from openmm_tss.molecules.source import is_smiles

    job, is_named = template.data["job"], len(inputs) == 1 and not is_smiles(inputs[0])
    name = f"{Path(inputs[0]).resolve().stem}-{job}" if is_named else f"{job}-campaign"
    located = [each if is_smiles(each) else str(Path(each).absolute()) for each in inputs]
    start(template, {"campaign.inputs": (located, "the command line")} | flags, common, name, base, dry_run)


def start(
    document: "Document",
    flags: "Changes",
    common: RunOptions,
    name: str,
    base: Path | None = None,
    dry_run: bool = False,
) -> None:
    """`name` is the directory's unless one was given. Relative paths start at `base`, or else here."""
    from openmm_tss.jobs.catalog import protocol_from

    folder, directory = base or Path.cwd(), common.output or Path(name)
    apply_flags(document, flags, common)
    if "campaign" in document.data:
        from openmm_tss.campaigns import lifecycle

        if dry_run:
            _preview(document, folder, directory, common.json)
        else:
            _simulate(
                lambda observer: lifecycle.start(document, folder, directory, observer),
                directory,
                common.json,
            )
        return
    if dry_run:
        raise InputError(
            f"{document.origin}: --dry-run is for campaigns, and this has no 'campaign' section."
        )
    protocol = protocol_from(document).located(folder)
    from openmm_tss.runs import lifecycle as runs

    _simulate(lambda observer: runs.start(protocol, directory, observer), directory, common.json)


def apply_flags(document: "Document", flags: "Changes", common: RunOptions) -> None:
    from openmm_tss.campaigns.settings import spell_out
    from openmm_tss.settings.overrides import put

    spell_out(document)
    for key, (value, origin) in (flags | common.changes()).items():
        put(document, key, value, origin)


def _simulate(work: "Callable[[Observer], Result]", directory: Path, json: bool) -> None:
    from openmm_tss.api import leave_report
    from openmm_tss.cli.terminal import print_result, progress_display, stdout_reserved
    from openmm_tss.runs.result import IncompleteError, resume_command
    from openmm_tss.runs.signals import Interrupted

    try:
        with stdout_reserved(), progress_display() as observer:
            result = work(observer)
    except Interrupted as interruption:
        print_result(interruption.result, json)
        leave_report(directory, interruption.result)
        print(f"Stopped and saved. Continue with: {resume_command(directory)}", file=sys.stderr)
        raise typer.Exit(128 + interruption.signal_number) from None
    except IncompleteError as failure:
        print_result(failure.result, json)
        leave_report(directory, failure.result)
        raise
    print_result(result, json)
    if not json and (plots := sorted(directory.glob("*.png"))):
        print(f"  plot: {', '.join(printable(str(plot)) for plot in plots)}")
    sys.stdout.flush()
    if (report := leave_report(directory, result)) and not json:
        print(f"  report: {printable(str(report))}")


def _preview(document: "Document", base: Path, directory: Path, json: bool) -> None:
    from openmm_tss.campaigns.display import print_plan
    from openmm_tss.campaigns.forecast import forecast
    from openmm_tss.campaigns.lifecycle import plan
    from openmm_tss.cli.terminal import stdout_reserved

    with stdout_reserved():
        planned, notes = plan(document, base, directory)
        estimate = forecast(planned)
    if not json:
        print_plan(planned, notes, estimate)
        return
    entries = [entry.model_dump(include={"name", "source", "goal", "failure"}) for entry in planned.entries]
    content = {"entry_job": planned.protocol["job"], "entries": entries, "notes": notes}
    print(dumps(content | {"estimate": estimate and asdict(estimate)}, indent=1))
