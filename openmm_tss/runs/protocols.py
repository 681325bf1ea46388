"""Protocols as YAML text."""

import copy
from pathlib import Path
from typing import TYPE_CHECKING

import yaml

from openmm_tss.errors import InputError
from openmm_tss.runs.settings import JobProtocol
from openmm_tss.settings.yaml_reader import MAX_BYTES, Document, parse_yaml
from openmm_tss.store.manifest import MANIFEST
from openmm_tss.text import read_text

if TYPE_CHECKING:  # The store loads pyarrow, which a bad protocol should not wait for.
    from openmm_tss.store.reader import StoredRun

_HEADER = (
    "# The protocol of this run, with every choice filled in. 'openmm-tss resume' does not read this copy.\n"
)


def read_document(path: Path) -> Document:
    return parse_protocol(read_text(path, MAX_BYTES), str(path))


def parse_protocol(text: str, origin: str) -> Document:
    document = parse_yaml(text, origin)
    if not isinstance(document.data, dict):
        raise InputError(
            f"{origin}: a protocol is 'key: value' lines, starting with one such as 'job: hydration'."
        )
    return document


def protocol_text(protocol: JobProtocol) -> str:
    return _HEADER + yaml.safe_dump(protocol.model_dump(mode="json"), sort_keys=False, allow_unicode=True)


def stored_document(stored: "StoredRun") -> Document:
    return Document(copy.deepcopy(stored.manifest.protocol), str(stored.directory / MANIFEST))
