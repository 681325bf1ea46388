"""Arguments and options that several commands take."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Directory = Annotated[Path, Argument(metavar="DIR", help="A run directory.")]
Output = Annotated[Path | None, Option("-o", "--output", metavar="DIR", help="A new directory for the run.")]
Time = Annotated[
    str | None,
    Option(
        metavar="2ns", help="Production per calculation, summed over replicas. With --target-error, the cap."
    ),
]
TargetError = Annotated[
    str | None, Option(metavar="0.1kcal/mol", help="Stop once converged with a standard error this small.")
]
Temperature = Annotated[str | None, Option(metavar="298.15K", help="The temperature.")]
Seed = Annotated[str | None, Option(metavar="N", help="Repeats a run exactly on the CPU. By default random.")]
Workers = Annotated[
    str | None, Option(metavar="N", help="Processes. By default one per core, or one on a GPU.")
]
Platform = Annotated[
    str | None, Option(metavar="NAME", help="CUDA, HIP, OpenCL, CPU or Reference. By default the fastest.")
]
Assignments = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change any protocol setting. Repeatable.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
