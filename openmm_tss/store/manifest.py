"""The manifest of a run directory."""

import hashlib
import json
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from openmm_tss.errors import InputError

FORMAT = 5
MANIFEST = "manifest.json"


class _Record(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class StoredFile(_Record):
    path: Annotated[str, Field(pattern=r"^calculations/[0-9]+/[a-z0-9][a-z0-9.-]*$")]
    size: int
    sha256: str


class CalculationRecord(_Record):
    name: str
    facts: dict[str, Any]
    """What preparation found out; its keys belong to the job."""
    files: dict[str, StoredFile]
    checkpoint: StoredFile | None = None
    samples: tuple[StoredFile, ...] = ()
    frames: tuple[StoredFile, ...] = ()
    platform: str | None = None
    finished: bool = False
    failure: str | None = None
    seconds: dict[str, float] = {}
    """Wall time by activity."""
    allotted: int | None = None
    """Where calculations share a goal: the cycle to run to in this round, or 0 to wait for the next."""

    @property
    def is_open(self) -> bool:
        return not self.finished and not self.failure


class Manifest(_Record):
    format: int = FORMAT
    commit: int = 0
    protocol: dict[str, Any]
    provenance: tuple[dict[str, Any], ...]
    """One entry each time the run was started or resumed."""
    calculations: tuple[CalculationRecord, ...]


Kind = TypeVar("Kind", bound=BaseModel)


def encode_manifest(manifest: BaseModel) -> bytes:
    content = manifest.model_dump(mode="json")
    return (json.dumps({**content, "checksum": _checksum(content)}, indent=1) + "\n").encode()


def read_manifest(directory: Path) -> Manifest:
    manifest = read_checked(directory / MANIFEST, Manifest, FORMAT)
    if manifest.format < 4 and isinstance(alchemy := manifest.protocol.get("alchemy"), dict):
        # Settings that did not exist then, and whose defaults would change the run.
        alchemy["light_water"] = False
        if "steric_steps" in alchemy:
            manifest.protocol["tss"]["average_moves"] = False
    if manifest.format < 5 and "alchemy" in manifest.protocol:
        manifest.protocol["dynamics"]["local"] = False
    for section, name in newer_switches(manifest.protocol.get("job")):
        if section in manifest.protocol:
            manifest.protocol[section].setdefault(name, False)
    return manifest


def newer_switches(job: object) -> list[tuple[str, str]]:
    """Settings that are on by default, and off for what was stored before they existed."""
    switches = [("tss", "measure_burn_in"), ("alchemy", "turn_torsions")]
    return switches + [("alchemy", "move_waters")] * (job in ("binding", "mutate", "relative"))


def read_checked(path: Path, kind: type[Kind], newest: int) -> Kind:
    """What `encode_manifest` wrote, in a format up to `newest`."""
    directory = path.parent
    try:
        content = json.loads(path.read_bytes())
        version, checksum = content["format"], content.pop("checksum", None)
        if version > newest:
            raise InputError(
                f"{path}: the run is in format {version}, and this openmm-tss reads up to format {newest}. "
                "Upgrade openmm-tss."
            )
        if checksum != _checksum(content):
            raise InputError(f"{path}: the content does not match its checksum; it was edited or damaged.")
        return kind.model_validate(content)
    except (FileNotFoundError, NotADirectoryError):
        problem = f"it has no {path.name}" if directory.is_dir() else "no such directory"
        raise InputError(f"{directory}: not a run directory: {problem}.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    except (json.JSONDecodeError, UnicodeError, KeyError, TypeError, RecursionError, ValidationError):
        raise InputError(f"{path}: this is not a run's manifest, or it is damaged.") from None


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
