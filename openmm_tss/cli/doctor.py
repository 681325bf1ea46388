"""The command that checks an installation."""

from typing import Annotated

import typer

from openmm_tss.cli import options
from openmm_tss.cli.examples import SHIPPED


def doctor(
    platform: Annotated[
        str | None, typer.Option(metavar="NAME", help="CUDA, HIP, OpenCL or CPU. By default all of them.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Check each platform's energies and forces against OpenMM's Reference platform."""
    from dataclasses import asdict
    from json import dumps

    from openmm_tss.cli.installation import LIMITS, check_installation
    from openmm_tss.cli.terminal import stdout_reserved
    from openmm_tss.molecules.ligands.programs import describe_tools
    from openmm_tss.runs.provenance import describe_start

    with stdout_reserved():
        checks = check_installation(SHIPPED / "systems" / "ethanol" / "ethanol.prmtop", platform)
    # A machine often lists a device that it cannot use and that no run would choose.
    faults = ("disagrees", "fails") if platform else ("disagrees",)
    passed = not any(check.status in faults for check in checks)
    start = describe_start("", 1)
    if json:
        facts = {"machine": start["machine"], "versions": start["versions"], "limits": LIMITS}
        facts["ligand_tools"] = describe_tools()
        print(dumps({"passed": passed, **facts, "checks": [asdict(check) for check in checks]}))
    else:
        print(
            ", ".join(
                [*(f"{name} {version}" for name, version in start["versions"].items()), start["machine"]]
            )
        )
        for check in checks:
            print(f"{check.platform}{f' ({check.device})' if check.device else ''}: {check.status}")
            if details := check.reason or (check.deviations and _listed(check.deviations)):
                print(f"    {details}")
        for name, state in describe_tools().items():
            print(f"{name}, for SDF, MOL2 and SMILES: {state}")
        print(f"Limits: {_listed(dict(LIMITS))}")
        print(
            "The installation passed."
            if passed
            else "The installation failed: do not use what is marked above."
        )
    if not passed:
        raise typer.Exit(1)


def _listed(deviations: dict[str, float | None]) -> str:
    energy, differences, forces = (
        "NaN" if value is None else f"{value:.0e}" for value in deviations.values()
    )
    return f"relative energy {energy}, between rungs {differences} kT, relative forces {forces}"
