"""Loads force field XML without letting a user's file run code.

OpenMM executes <Script> and <InitializationScript>, and passes useDispersionCorrection to eval.
So it never opens a user's file: it is handed trees that were checked here, includes resolved.
"""

import io
import os
from pathlib import Path
from xml.etree import ElementTree

from openmm import app
from openmm.app.forcefield import _getDataDirectories, parsers

from openmm_tss.errors import InputError
from openmm_tss.molecules.formats.parsing import parse_xml, parsing
from openmm_tss.molecules.record import Record

_DEFINITIONS = ("Info", "AtomTypes", "Residues", "Patches", "Include")
_MAX_FILES = 200


def load_forcefield(names: tuple[str, ...], record: Record) -> app.ForceField:
    """Each name is a user's file if there is one, and otherwise a file installed with OpenMM."""
    queue = [(name, Path(), "") for name in names]
    documents: dict[Path, str | io.StringIO] = {}
    while queue:
        name, folder, includer = queue.pop(0)
        own = folder / name
        path = own if os.path.exists(own) else _installed(name, includer)  # noqa: PTH110
        if path.resolve() in documents:
            continue
        if len(documents) >= _MAX_FILES:
            raise InputError(f"{path}: a force field may consist of at most {_MAX_FILES} files.")
        if path is not own:
            documents[path.resolve()] = str(path)
            continue
        root = _checked(path, record.read(path))
        for include in root.findall("Include"):
            queue.append((include.get("file", ""), path.parent, f" It is included by {path}."))
            root.remove(include)
        documents[path.resolve()] = io.StringIO(ElementTree.tostring(root, encoding="unicode"))
    with parsing(Path(", ".join(names)), "a force field"):
        return app.ForceField(*documents.values())


def _installed(name: str, includer: str) -> Path:
    for directory in map(Path, _getDataDirectories()):
        # A name that climbs out of the directory must not pass for a trusted file.
        if os.path.isfile(directory / name) and not Path(name).is_absolute() and ".." not in Path(name).parts:  # noqa: PTH113
            return directory / name
    raise InputError(f"{name}: there is no such force field file, here or among OpenMM's own.{includer}")


def _checked(path: Path, text: str) -> ElementTree.Element:
    root = parse_xml(path, text)
    if root.tag != "ForceField":
        raise InputError(f"{path}: an OpenMM force field starts with <ForceField>, not <{root.tag}>.")
    for element in root.iter():
        if element.tag.endswith("Script"):
            raise InputError(
                f"{path}: <{element.tag}> holds Python code, which is never run from an input file."
            )
        if element.get("useDispersionCorrection", "True") not in ("True", "False", "1", "0"):
            raise InputError(f"{path}: useDispersionCorrection in <{element.tag}> must be True or False.")
    for child in root:
        if child.tag not in parsers and child.tag not in _DEFINITIONS:
            raise InputError(f"{path}: OpenMM does not know <{child.tag}> and would silently leave it out.")
    return root
