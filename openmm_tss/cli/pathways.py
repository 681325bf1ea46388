"""The commands for PMFs and rates along collective variables."""

import re
from dataclasses import dataclass
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from openmm_tss.cli import options
from openmm_tss.cli.options import RunOptions, StructureOptions, flags_given
from openmm_tss.cli.running import start, typed
from openmm_tss.errors import InputError
from openmm_tss.molecules.source import group_arguments, stem_of

if TYPE_CHECKING:
    from openmm_tss.settings.overrides import Changes

Structure = Annotated[
    list[str],
    Argument(
        metavar="STRUCTURE",
        help="A PDB or mmCIF file, x.prmtop, x.top or x.psf (with its files beside it), "
        "or a System XML and its structure.",
    ),
]
Variables = Annotated[
    list[str],
    Option(
        "--cv",
        metavar="VARIABLE",
        help="Such as 'dihedral(4,6,8,14)' or 'distance(resname LIG, protein)'. Also angle, projection, rmsd "
        "and gyration. Atoms count from 0 in the input file. Repeatable.",
    ),
]
Bins = Annotated[list[str] | None, Option(metavar="N", help="For each variable, or one number for all.")]
Ranges = Annotated[
    list[str] | None, Option("--range", metavar="LOW:HIGH", help="For each variable, as in --range=-180:180.")
]
RegionA = Annotated[
    str | None, Option(metavar="LOW:HIGH,...", help="With --region-b, also give G(b) - G(a), and aim at it.")
]
RegionB = Annotated[str | None, Option(metavar="LOW:HIGH,...", help="One range for each variable.")]


@dataclass(frozen=True)
class RateOptions(RunOptions):
    target_error: Annotated[
        str | None, Option(metavar="20%", help="Stop once converged with a standard error this small.")
    ] = None


def pmf(
    structure: Structure,
    variables: Variables,
    preparation: StructureOptions,
    common: RunOptions,
    ranges: Ranges = None,
    windows: Annotated[
        list[str] | None, Option(metavar="N", help="For each variable, or one number for all.")
    ] = None,
    bins: Bins = None,
    region_a: RegionA = None,
    region_b: RegionB = None,
) -> None:
    """Compute a PMF by umbrella sampling. With no --time or --target-error, to 0.1 kT."""
    flags = flags_given(("region_a", region_a), ("region_b", region_b))
    layout = {"range": _listed(ranges), "windows": _listed(windows, ",x"), "bins": _listed(bins, ",x")}
    for key, given in layout.items():
        if len(given) not in (0, 1, len(variables)):
            raise InputError(f"--{key}: there are {len(given)} values for {len(variables)} variable(s).")
        for index, value in enumerate(given * len(variables) if len(given) == 1 else given):
            flags[f"variables.{index}.{key}"] = (None if value in ("auto", ":") else value, f"--{key}")
    _start("pmf", structure, variables, flags, preparation, common)


def rate(
    structure: Structure,
    variables: Variables,
    source: Annotated[
        str, Option(metavar="LOW:HIGH,...", help="One range for each variable, as in --source=-180:-50.")
    ],
    sink: Annotated[str, Option(metavar="LOW:HIGH,...", help="Likewise. An end may be left open.")],
    preparation: StructureOptions,
    common: RateOptions,
    method: Annotated[
        str | None, Option(metavar="NAME", help="ensemble (weighted ensemble, the default) or splitting.")
    ] = None,
    timestep: Annotated[str | None, Option(metavar="2fs", help="The time step.")] = None,
    friction: Annotated[str | None, Option(metavar="1/ps", help="The rate depends on it.")] = None,
) -> None:
    """Compute a mean first passage time. With no --time or --target-error, to 20%."""
    flags = flags_given(("source", source), ("sink", sink), ("method", method))
    flags |= flags_given(("dynamics.timestep", timestep), ("dynamics.friction", friction))
    _start("rate", structure, variables, flags, preparation, common)


def _start(
    job: str,
    files: list[str],
    variables: list[str],
    flags: "Changes",
    preparation: StructureOptions,
    common: RunOptions,
) -> None:
    source, *others = group_arguments(files)
    if others:
        raise InputError(f"{others[0].path}: '{job}' takes one structure, and {source.path} is one already.")
    structure = {"path": source.path, "coordinates": source.coordinates}
    data = {"job": job, "structure": structure, "variables": [{"cv": text} for text in variables]}
    document = typed(data, variables="--cv")
    start(document, flags | preparation.changes(document), common, f"{stem_of(source.path)}-{job}")


def emus(
    metadata: Annotated[
        Path, Argument(metavar="METADATA", help="As for Grossfield's WHAM: series file, centres, springs.")
    ],
    energy_unit: Annotated[str, Option(metavar="UNIT", help="Of the springs: kcal/mol, kJ/mol or kT.")],
    temperature: options.Temperature = None,
    period: Annotated[
        list[str] | None, Option(metavar="360", help="For each variable: a number, 2pi, or 0 for none.")
    ] = None,
    ranges: Ranges = None,
    bins: Bins = None,
    iterate: Annotated[bool, Option("--iterate", help="Converge to MBAR.")] = False,
    discard: Annotated[
        str | None,
        Option(metavar="auto|N|10%", help="Leave out the start of each series. By default, nothing."),
    ] = None,
    column: Annotated[
        list[str] | None, Option(metavar="NAME", help="A variable's column, by name or from 1. Repeatable.")
    ] = None,
    dimensions: Annotated[str | None, Option(metavar="N", help="If the metadata are ambiguous.")] = None,
    full_spring: Annotated[
        bool, Option("--full-spring", help="The bias is k(x-x0)^2, as in Amber, and not half of that.")
    ] = False,
    spring_per_radian: Annotated[
        bool, Option("--spring-per-radian", help="Angles are in degrees, but their springs per rad^2.")
    ] = False,
    jacobian: Annotated[
        list[str] | None, Option(metavar="KIND", help="Also give a corrected PMF: distance, angle or none.")
    ] = None,
    region_a: RegionA = None,
    region_b: RegionB = None,
    compare: options.Compare = None,
    output: Annotated[
        Path | None,
        Option(
            "-o", "--output", metavar="DIR", help="A new directory for the report, the plot and the tables."
        ),
    ] = None,
    json: options.Json = False,
) -> None:
    """Compute a PMF from another program's umbrella data."""
    from openmm_tss.jobs.emus.settings import EmusSettings
    from openmm_tss.settings.section import validate

    data = {
        "energy_unit": energy_unit,
        "temperature": temperature,
        "period": _listed(period),
        "range": _listed(ranges),
        "bins": _listed(bins, ",x"),
        "jacobian": _listed(jacobian),
        "iterate": iterate,
        "discard": discard,
        "column": column or [],
        "dimensions": dimensions,
        "full_spring": full_spring,
        "spring_per_radian": spring_per_radian,
        "region_a": region_a,
        "region_b": region_b,
    }
    settings = validate(EmusSettings, typed(data, **{key: "--" + key.replace("_", "-") for key in data}))
    from openmm_tss.cli.terminal import stdout_reserved
    from openmm_tss.jobs.emus import analysis, display

    with stdout_reserved():
        result, answer = analysis.examine_umbrellas(metadata, settings, compare is not None)
    text = dumps(result, indent=1, allow_nan=False)
    if output:
        display.save(output, text, result, lambda: display.umbrella_page(metadata, settings, result, answer))
    if json:
        print(text)
    else:
        display.summarize(result)


def _listed(values: list[str] | None, separators: str = ",") -> list[str]:
    """The values of a flag that may be repeated, or given once as a list."""
    return [part.strip() for value in values or () for part in re.split(f"[{separators}]", value)]
