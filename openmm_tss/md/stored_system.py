"""A System from a run directory, which may have come from someone else."""

from pathlib import Path
from xml.etree import ElementTree

from openmm_tss.errors import InputError


def checked_system_xml(data: bytes, path: Path) -> str:
    """XML that is safe to deserialise: OpenMM would unpickle a PythonForce. It sees only the checked tree."""
    try:
        root = ElementTree.fromstring(data)
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: not valid XML: {error}.") from None
    if any("Python" in element.get("type", "") for element in root.iter()):
        raise InputError(f"{path}: it holds a PythonForce, which is code and is never loaded.")
    return ElementTree.tostring(root, encoding="unicode")
