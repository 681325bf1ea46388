"""The sampler's state as a trailer on the Simulation's own checkpoint, so that the two cannot part.

The trailer is an XML comment. OpenMM stops reading before it, in a binary checkpoint and in a State alike.
"""

import base64
import io
import os
import warnings
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from openmm import app

from openmm_tss.arrays import Snapshot
from openmm_tss.errors import InputError
from openmm_tss.store.durable import write_durably
from openmm_tss.store.encoding import decode_snapshot, encode_snapshot

FORMAT = 1
_OPENING, _CLOSING = b"\n<!-- openmm-tss sampler, format ", b" -->\n"


class Saved(Protocol):
    def save(self) -> Snapshot | None:
        """None before the first step."""

    def load(self, snapshot: Snapshot | None, load_simulation: Callable[[], None]) -> None:
        """Raises ValueError, with nothing changed, if the snapshot does not fit."""


def attach_checkpoints(simulation: app.Simulation, sampler: Saved) -> None:
    """Give this one Simulation save and load methods that cover the sampler. CheckpointReporter uses them."""
    own_files: set[Path] = set()
    for kind, is_text in (("Checkpoint", False), ("State", True)):
        save, load = (
            partial(getattr(type(simulation), verb + kind), simulation) for verb in ("save", "load")
        )
        setattr(simulation, f"save{kind}", partial(_save, sampler, save, is_text, own_files))
        setattr(simulation, f"load{kind}", partial(_load, sampler, load, is_text))


def _save(
    sampler: Saved, save: Callable[[Any], None], is_text: bool, own_files: set[Path], file: Any
) -> None:
    snapshot, buffer = sampler.save(), io.StringIO() if is_text else io.BytesIO()
    save(buffer)
    content = buffer.getvalue()
    data = content.encode() if isinstance(content, str) else content
    if snapshot is not None:
        data += b"%b%d: %b%b" % (_OPENING, FORMAT, base64.b64encode(encode_snapshot(snapshot)), _CLOSING)
    if not isinstance(file, str | os.PathLike):
        file.write(data.decode() if is_text else data)
        return
    path = Path(file).absolute()
    if snapshot is not None and path not in own_files:
        _keep_if_not_resumed(path, snapshot["first_step"].item())
        own_files.add(path)
    write_durably(path, data)


def _load(sampler: Saved, load: Callable[[Any], None], is_text: bool, file: Any) -> None:
    is_path = isinstance(file, str | os.PathLike)
    content = Path(file).read_bytes() if is_path else file.read()
    try:
        own, snapshot = split_checkpoint(content.encode() if isinstance(content, str) else content)
        sampler.load(snapshot, lambda: load(io.StringIO(own.decode()) if is_text else io.BytesIO(own)))
    except ValueError as error:
        raise InputError(f"{file if is_path else getattr(file, 'name', 'The checkpoint')}: {error}") from None


def split_checkpoint(data: bytes) -> tuple[bytes, Snapshot | None]:
    """OpenMM's part, and the sampler's if there is one."""
    own, opening, trailer = data.rpartition(_OPENING[1:])
    if not opening:
        return data, None
    version, _, encoded = trailer.partition(b": ")
    if version.isdigit() and int(version) > FORMAT:
        raise ValueError(
            f"the sampler was saved in format {int(version)}, and this openmm-tss reads up to format "
            f"{FORMAT}. Upgrade openmm-tss."
        )
    try:
        encoded = encoded[: encoded.index(_CLOSING.rstrip())]
        return own, decode_snapshot(base64.b64decode(encoded, validate=True))
    except (ValueError, EOFError, OSError, NotImplementedError, zipfile.BadZipFile):
        raise ValueError("the sampler's part of it is cut short or damaged.") from None


def _keep_if_not_resumed(path: Path, first_step: int) -> None:
    """A checkpoint that was loaded before the sampler was made has samples which this run lacks."""
    try:
        old = split_checkpoint(path.read_bytes())[1]
    except (OSError, ValueError):
        return
    if old is not None and old["first_step"] < old["step"] == first_step:
        kept = path.with_name(f"{path.name}.step{first_step}")
        write_durably(kept, path.read_bytes())
        warnings.warn(
            f"{path} was loaded before the TimesSquareSampler was made, so sampling started afresh. "
            f"Its samples are kept in {kept.name}. To resume, make the sampler first and then load.",
            RuntimeWarning,
            stacklevel=3,
        )
