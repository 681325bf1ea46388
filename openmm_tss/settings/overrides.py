"""Changing a document from the command line."""

from typing import Any

from openmm_tss.errors import InputError
from openmm_tss.settings.yaml_reader import Document, KeyPath, parse_yaml

# From a key to its new value, and to where that came from.
Changes = dict[str, tuple[Any, str]]
# Stands for the main key of a section that was written as that key's value alone.
SHORT_FORM = ""
_FILES = ("structure", "molecules", "receptor", "ligands", "solvent_box")


def put(document: Document, key: str, value: Any, origin: str) -> None:
    """Set a dotted key, such as `system.cutoff` or `molecules.0.solute`."""
    names = key.split(".")
    container: Any = document.data
    path: KeyPath = ()
    for depth, name in enumerate(names):
        step: str | int = name
        if isinstance(container, list) and name in map(str, range(len(container))):
            step = int(name)
        elif not isinstance(container, dict) or not name:
            raise InputError(
                f"{origin}: {'.'.join(names[:depth]) or 'the protocol'} has no part named {name!r}."
            )
        path = (*path, step)
        if depth == len(names) - 1:
            container[step] = value
        elif isinstance(container, dict) and container.get(step) is None:
            container[step] = {}
            document.places[path] = origin
        elif names[depth + 1] == "0" and isinstance(container[step], str | dict):
            container[step] = [container[step]]  # A list of one may be written as its entry alone.
        elif isinstance(container[step], str) and step in _FILES:
            container[step] = {"path": container[step]}
        elif isinstance(container[step], str) and isinstance(step, int):
            container[step] = {SHORT_FORM: container[step]}
        container = container[step]
    document.places = {known: place for known, place in document.places.items() if known[: len(path)] != path}
    document.places[path] = origin


def parse_assignment(assignment: str) -> tuple[str, Any]:
    """The two sides of `KEY=VALUE`, where the value is YAML."""
    origin = f"--set {assignment}"
    key, equals, value = assignment.partition("=")
    if not equals:
        raise InputError(f"{origin}: expected KEY=VALUE, such as dynamics.timestep=2fs.")
    return key.strip(), parse_yaml(value, origin).data
