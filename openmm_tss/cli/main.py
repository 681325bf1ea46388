"""The entry point: the list of commands, and how failures become exit statuses."""

import io
import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from openmm_tss import __version__
from openmm_tss.cli import alchemical, doctor, examples, inspecting, pathways, running
from openmm_tss.cli.options import with_groups_spread
from openmm_tss.errors import InputError, RunError
from openmm_tss.workers.resources import ONE_THREAD

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
for command in (
    *(alchemical.hydration, alchemical.mutate, alchemical.relative, alchemical.binding, alchemical.solvation),
    *(pathways.pmf, pathways.rate, pathways.emus),
    *(running.campaign, running.run, running.resume),
    *(inspecting.status, inspecting.analyze, inspecting.report, inspecting.export, inspecting.trace),
    *(examples.example, examples.schema, doctor.doctor),
):
    app.command()(with_groups_spread(command))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"openmm-tss {__version__}")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Free energies, PMFs and rates with error bars, on OpenMM."""


def main(arguments: Sequence[str] | None = None) -> None:
    # Idle threads of numerical libraries would spin on the workers' cores.
    os.environ.update(ONE_THREAD | {name: os.environ[name] for name in ONE_THREAD if name in os.environ})
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        app(args=arguments, prog_name="openmm-tss")
    except (InputError, RunError) as error:
        print("error:", str(error).replace("\n", "\n  also: "), file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
