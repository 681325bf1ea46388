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
from openmm_tss.cli.options import CampaignOptions, ResumeOptions, RunOptions, StructureOptions
from openmm_tss.wording import printable

if TYPE_CHECKING:
    from openmm_tss.runs.driver import Observer
    from openmm_tss.runs.result import Result
    from openmm_tss.runs.settings import JobProtocol
    from openmm_tss.settings.overrides import Changes
    from openmm_tss.settings.yaml_reader import Document


def run(
    protocol: Annotated[Path, Argument(metavar="PROTOCOL.yaml", help="See 'openmm-tss example'.")],
    preparation: StructureOptions,
    common: RunOptions,
    many: CampaignOptions,
) -> None:
    """Run a protocol file."""
    from openmm_tss.api import for_a_single_run
    from openmm_tss.runs.protocols import read_document

    document = read_document(protocol)
    flags = preparation.changes(document) | many.changes()
    if "campaign" not in document.data and document.data.get("job") == "relative":
        flags = for_a_single_run(flags, ["experimental"])
    start(document, flags, common, f"{protocol.stem}-run", protocol.parent)


def campaign(
    inputs: Annotated[
        list[str], Argument(metavar="FOLDER|x.sdf|table.csv...", help="Also single files, and smiles:CCO.")
    ],
    preparation: StructureOptions,
    common: RunOptions,
    many: CampaignOptions,
    job: Annotated[str | None, Option(metavar="NAME", help="By default hydration.")] = None,
    protocol: Annotated[
        Path | None, Option(metavar="TEMPLATE.yaml", help="The job and settings of every entry.")
    ] = None,
) -> None:
    """Run one job on many molecules, and get one table of results."""
    from openmm_tss.runs.protocols import read_document
    from openmm_tss.settings.overrides import put

    document = read_document(protocol) if protocol else typed({"job": "hydration"})
    if job is not None:
        put(document, "job", job, "--job")
    flags = preparation.changes(document) | many.changes()
    start_campaign(document, inputs, flags, common, protocol and protocol.parent)


def resume(
    directory: options.Directory,
    common: ResumeOptions,
    many: CampaignOptions,
    add: Annotated[
        list[str] | None,
        Option(metavar="INPUT", help="More ligands for a series, or molecules for a campaign."),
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
    base: Path | None = None,
) -> None:
    from openmm_tss.molecules.source import is_smiles

    job, is_named = template.data["job"], len(inputs) == 1 and not is_smiles(inputs[0])
    name = f"{Path(inputs[0]).resolve().stem}-{job}" if is_named else f"{job}-campaign"
    located = [each if is_smiles(each) else str(Path(each).absolute()) for each in inputs]
    start(template, {"campaign.inputs": (located, "the command line")} | flags, common, name, base)


def start(
    document: "Document",
    flags: "Changes",
    common: RunOptions,
    name: str,
    base: Path | None = None,
) -> None:
    """`name` is the directory's unless one was given. Relative paths start at `base`, or else here."""
    from openmm_tss.jobs.catalog import protocol_from

    folder, directory = base or Path.cwd(), common.output or Path(name)
    apply_flags(document, flags, common)
    if "campaign" in document.data:
        from openmm_tss.campaigns import lifecycle

        if common.dry_run:
            _plan_campaign(document, folder, directory, common.json)
        else:
            _simulate(
                lambda observer: lifecycle.start(document, folder, directory, observer),
                directory,
                common.json,
            )
        return
    protocol = protocol_from(document).located(folder)
    if common.dry_run:
        _plan_run(protocol, common.json)
        return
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


def _plan_run(protocol: "JobProtocol", json: bool) -> None:
    from openmm_tss.cli.terminal import print_plan, progress_display, stdout_reserved
    from openmm_tss.runs.planning import plan

    with stdout_reserved(), progress_display():
        planned = plan(protocol)
    if not json:
        print_plan(planned)
        return
    goal = planned.protocol.model_dump(mode="json", include={"time", "target_error"})
    # As in a campaign's plan, which is what `hydration` has always printed.
    entries = [
        {"name": each.name, "source": next(iter(each.facts["inputs"]), ""), "goal": goal, "failure": None}
        for each in planned.calculations
    ]
    content = {"job": protocol.job, "converged": False, "warnings": planned.sentences("warnings")}
    content |= {
        "atoms": planned.estimate.atoms,
        "plan": planned.contents,
        "estimate": asdict(planned.estimate),
    }
    content |= {"notes": planned.sentences("notes"), "entry_job": protocol.job, "entries": entries}
    print(dumps(content, indent=1))


def _plan_campaign(document: "Document", base: Path, directory: Path, json: bool) -> None:
    from openmm_tss.campaigns.display import print_plan
    from openmm_tss.campaigns.forecast import forecast
    from openmm_tss.campaigns.lifecycle import plan
    from openmm_tss.cli.terminal import stdout_reserved

    with stdout_reserved():
        planned, notes = plan(document, base, directory)
        estimate, contents = forecast(planned)
    if not json:
        print_plan(planned, notes, estimate)
        return
    entries = [entry.model_dump(include={"name", "source", "goal", "failure"}) for entry in planned.entries]
    content = {"entry_job": planned.protocol["job"], "entries": entries, "notes": notes, "plan": contents}
    print(dumps(content | {"estimate": estimate and asdict(estimate)}, indent=1))
