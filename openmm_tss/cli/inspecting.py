"""The commands that read a run. They leave it as it is, and work while it is live."""

from enum import StrEnum
from json import dumps
from pathlib import Path
from typing import Annotated

import typer

from openmm_tss.cli import options
from openmm_tss.errors import InputError
from openmm_tss.wording import printable


def status(directory: options.Directory, json: options.Json = False) -> None:
    """Show how far a run has come, and its estimate so far."""
    from openmm_tss.api import result_in
    from openmm_tss.campaigns.manifest import read_campaign
    from openmm_tss.campaigns.result import CampaignResult
    from openmm_tss.cli.terminal import print_result
    from openmm_tss.runs.result import resume_command
    from openmm_tss.store.manifest import read_manifest
    from openmm_tss.store.writer import is_being_written

    running, result = is_being_written(directory), result_in(directory)
    if isinstance(result, CampaignResult):
        goal = next((entry.goal for entry in read_campaign(directory).entries if entry.goal), {})
        ended = "stopped" if not result.finished else "failed" if result.failures else "finished"
        seconds = result.wall_seconds
    else:
        manifest = read_manifest(directory)
        goal, failed = manifest.protocol, any(record.failure for record in manifest.calculations)
        ended = "finished" if result.finished else "failed" if failed else "stopped"
        seconds = round(sum(record.seconds.get("total", 0.0) for record in manifest.calculations), 1)
    state, time, target = "running" if running else ended, goal.get("time"), goal.get("target_error")
    if json:
        print(result.to_json(state=state, time=time, target_error=target, wall_seconds=seconds))
        return
    aim = f" The goal for each calculation is {f'an error of {target}, within {time}' if target else time}."
    print(
        f"{directory}: {state} after {seconds / 60:.1f} min.{aim * (not isinstance(result, CampaignResult))}"
    )
    print_result(result, json=False)
    if state == "stopped":
        print(f"Continue with: {resume_command(directory)}")


def analyze(
    directory: options.Directory, compare: options.Compare = None, json: options.Json = False
) -> None:
    """Verify a run's files and estimate again, in detail."""
    from openmm_tss.api import result_in
    from openmm_tss.cli.terminal import print_result, stdout_reserved

    with stdout_reserved():
        result = result_in(directory, verify=True, compare=compare is not None)
    print_result(result, json, detailed=True)


def export(
    directory: options.Directory,
    name: Annotated[
        str,
        typer.Option(
            "--format",
            metavar="NAME",
            help="csv for any run or campaign; alchemlyb for a decoupling; wham, xvg or colvar for a PMF; "
            "xtc for any run; dcd for a rate.",
        ),
    ],
    state: Annotated[
        str | None, typer.Option(metavar="N|NAME", help="With xtc: one rung, window or end state.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="DIR", help="By default, DIR/NAME.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Write a run's data for other programs."""
    from openmm_tss.campaigns import lifecycle
    from openmm_tss.campaigns.manifest import is_campaign
    from openmm_tss.jobs.catalog import stored_protocol
    from openmm_tss.runs import analysis
    from openmm_tss.store.reader import StoredRun

    if is_campaign(directory):
        path = lifecycle.export(directory, name, output or directory / name)
    else:
        stored, folder = StoredRun(directory), output or directory / analysis.folder_name(name, state)
        path = analysis.export(stored_protocol(stored), stored, name, folder, state)
    print(dumps({"path": str(path)}) if json else f"Wrote {printable(str(path))}")


def trace(
    directory: options.Directory,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FILE", help="A new .xtc or .dcd file.")],
    walker: Annotated[
        int | None, typer.Option(metavar="N", help="Its last segment. By default, a typical transition.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Write the continuous trajectory of a walker of a rate run, from where it last left the source."""

    from openmm_tss.store.reader import StoredRun

    stored = StoredRun(directory)
    from openmm_tss.jobs.catalog import stored_protocol
    from openmm_tss.jobs.rate.settings import RateProtocol
    from openmm_tss.sampling.walkers.trajectories import trace_walker

    if not isinstance(protocol := stored_protocol(stored), RateProtocol):
        raise InputError(f"{directory}: this is a {protocol.job} run, and only a rate run has walkers.")
    segments = [frame.segment for frame in trace_walker(protocol, stored.calculations[0], walker, output)]
    files = {"path": str(output), "topology": str(output.with_suffix(".pdb"))}
    written = f"Wrote {len(segments)} frames of walker {segments[-1]} to {' and '.join(files.values())}"
    print(dumps({**files, "segments": segments}) if json else printable(written))


class PictureKind(StrEnum):
    png = "png"
    svg = "svg"


def report(
    directory: options.Directory,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE", help="By default, DIR/report.html.")
    ] = None,
    plots: Annotated[
        PictureKind | None, typer.Option(help="Also save each plot, in a folder beside the report.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Write one self-contained HTML page on a run or a campaign, finished or not."""
    from openmm_tss.api import page_of
    from openmm_tss.cli.terminal import stdout_reserved
    from openmm_tss.report.writing import REPORT, write_report

    path = output or directory / REPORT
    with stdout_reserved():
        pictures = write_report(lambda: page_of(directory), path, plots and plots.value)
    written = f"Wrote {path}" + (f", and {len(pictures)} plots in {pictures[0].parent}" if pictures else "")
    print(dumps({"path": str(path), "plots": list(map(str, pictures))}) if json else printable(written))
