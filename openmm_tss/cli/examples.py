"""The commands that help to write a protocol: the shipped examples, and the schema for an editor."""

import shlex
import shutil
from pathlib import Path
from typing import Annotated

import typer

from openmm_tss.cli import options
from openmm_tss.errors import InputError

_PACKAGE = Path(__file__).parent.parent
# A wheel holds them inside the package, and a checkout beside it.
SHIPPED = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent


def example(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Leave out to list the examples.")
    ] = None,
    directory: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="By default, the example's name.")
    ] = None,
    json: options.Json = False,
) -> None:
    """List the examples, or copy one with its molecule."""
    from json import dumps

    protocols = {path.stem: path for path in sorted((SHIPPED / "protocols").glob("*.yaml"))}
    if name is None:
        summaries = {
            stem: path.read_text("utf-8").partition("\n")[0].lstrip("# ") for stem, path in protocols.items()
        }
        lines = (f"{stem:20}{summary}" for stem, summary in summaries.items())
        print(dumps({"examples": summaries}) if json else "\n".join(lines))
        return
    if name not in protocols:
        raise InputError(f"There is no example named {name!r}. The examples are: {', '.join(protocols)}.")
    copied = _copy(protocols[name], directory or Path(name))
    print(
        dumps({"protocol": str(copied)})
        if json
        else f"Run it with: openmm-tss run {shlex.quote(str(copied))}"
    )


def _copy(protocol: Path, directory: Path) -> Path:
    text = protocol.read_text("utf-8")
    sources: list[Path] = []
    for system in (SHIPPED / "systems").iterdir():
        if (prefix := f"../systems/{system.name}/") in text:
            text = text.replace(prefix, "")
            sources += system.glob(f"{system.name}.*")
    target = directory / protocol.name
    try:
        for path in (target, *(directory / source.name for source in sources)):
            if path.exists():
                raise InputError(
                    f"{path}: it exists already, and is not overwritten. Choose another directory."
                )
        directory.mkdir(parents=True, exist_ok=True)
        for source in sources:
            shutil.copyfile(source, directory / source.name)
        target.write_text(text, "utf-8")
    except OSError as error:
        raise InputError(f"{directory}: cannot be written: {error.strerror}.") from None
    return target


def schema() -> None:
    """Print a JSON Schema of protocols, for an editor to complete and check them with."""
    from json import dumps

    from openmm_tss.cli.schema import protocol_schema

    print(dumps(protocol_schema(), indent=1))
