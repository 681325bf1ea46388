"""The edges of a GraphML file, with the molecules and mappings that OpenFE stores in it."""

import io
import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError, Problems
from openmm_tss.molecules.reading.parsing import parse_xml
from openmm_tss.molecules.record import Record, naming
from openmm_tss.tables.titles import Titles, listed, note_respellings

if TYPE_CHECKING:
    from rdkit import Chem

MAX_PAIRS = 10_000
MAX_NODES = 1_000
_MALFORMED = (ValueError, TypeError, LookupError, AttributeError, RuntimeError, OverflowError)


class Edge(NamedTuple):
    place: str
    first: str
    second: str
    mapping: dict[int, int] | None


@dataclass(eq=False)
class _Node:
    place: str
    name: str
    molecule: "Chem.Mol | None" = None
    count: int = 0
    """Of the atoms that are stored, which the mappings number."""
    title: str | None = None
    atoms: list[int] | None = None
    """The ligand's atom for each of its own."""


def graphml_edges(
    path: Path,
    text: str,
    molecules: Mapping[str, "Chem.Mol"],
    titles: Titles,
    problems: Problems,
    record: Record,
) -> list[Edge]:
    """Between titles, and mapped by the ligands' own atoms. `titles` includes ligands that were left out."""
    if "<!DOCTYPE" in text:
        raise InputError(f"{path}: a DOCTYPE is not accepted in GraphML.")
    root = parse_xml(path, text)
    if root.tag.rpartition("}")[2] != "graphml":
        raise InputError(f"{path}: this XML is not GraphML.")
    keys = {key.get("id"): key.get("attr.name", "").lower() for key in root.iterfind("{*}key")}
    vertices, links = root.findall(".//{*}node"), root.findall(".//{*}edge")
    for kind, count, limit in (("nodes", len(vertices), MAX_NODES), ("edges", len(links), MAX_PAIRS)):
        if count > limit:
            raise InputError(f"{path}: it holds {count:,} {kind}; the limit is {limit:,}.")
    nodes: dict[str, _Node] = {}
    for vertex in vertices:
        if (label := vertex.get("id", "")) in nodes:
            raise InputError(f"{path}: two nodes have the id {label[:60]!r}.")
        nodes[label] = _node(f"{path}, node {label[:60]}", vertex, _data(vertex, keys))
    _identify(list(nodes.values()), molecules, titles, problems)
    note_respellings(str(path), ((each.name, each.title) for each in nodes.values() if each.title), record)
    edges, unusable = [], 0
    for number, link in enumerate(links, start=1):
        place = f"{path}, edge {number}"
        first, second = nodes.get(link.get("source", "")), nodes.get(link.get("target", ""))
        with problems.noting():
            if first is None or second is None:
                raise InputError(f"{place}: its source or its target is not a node of the graph.")
            if first.title and second.title:
                stored = _data(link, keys).get("mapping")
                unusable += bool(stored) and None in (first.molecule, second.molecule)
                edges.append(Edge(place, first.title, second.title, _mapping(place, stored, first, second)))
    if unusable:
        record.warnings.append(
            f"{path}: {unusable} mapping(s) are not used, as their nodes hold no molecules."
        )
    if strangers := [node.name or label for label, node in nodes.items() if node.title is None]:
        message = f"{path}: the ligands' file has no {listed(strangers)}"
        if not edges:
            raise InputError(f"{message}, and no edge is left.{titles.hint(strangers[0])}")
        record.warnings.append(f"{message}, whose edges are dropped.")
    return edges


def _data(element: Element, keys: Mapping[str | None, str]) -> dict[str, str]:
    return {keys.get(data.get("key"), ""): data.text or "" for data in element.iterfind("{*}data")}


def _node(place: str, vertex: Element, data: dict[str, str]) -> _Node:
    if "moldict" not in data:
        names = [*map(data.get, ("name", "title", "label")), vertex.findtext("{*}data//{*}NodeLabel")]
        return _Node(place, " ".join(next(filter(None, names), vertex.get("id", "")).split()))
    from openmm_tss.molecules.ligands.chemistry import MAX_ATOMS
    from openmm_tss.molecules.ligands.renumbering import molecule_from

    with naming(place):
        try:
            stored = json.loads(data["moldict"])
            if (count := len(stored["atoms"])) > MAX_ATOMS:
                raise InputError(f"the molecule has {count:,} atoms; the limit is {MAX_ATOMS}.")
            # An atom is its element, isotope, charge and more; a bond is its atoms, RDKit's type and more.
            atoms, bonds = [(atom[0], atom[2]) for atom in stored["atoms"]], [b[:3] for b in stored["bonds"]]
            molecule = molecule_from(atoms, bonds, _positions(stored["conformer"][0], count))
            name = " ".join(str(stored.get("molprops", {}).get("ofe-name", "")).split())
        except InputError:
            raise
        except _MALFORMED:
            raise InputError("its molecule is damaged, or not as OpenFE stores one.") from None
    return _Node(place, name, molecule, count)


def _positions(stored: str, count: int) -> Floats:
    """From an .npy file in a string. Its header is checked first, so that nothing but numbers is read."""
    stream = io.BytesIO(stored.encode("latin-1"))
    np.lib.format.read_magic(stream)
    try:
        shape, by_column, kind = np.lib.format.read_array_header_1_0(stream)
    except Exception:  # The parser's own errors are of many kinds.
        raise ValueError from None
    if shape != (count, 3) or kind.kind != "f":
        raise InputError(f"its conformer is not an array of {count} × 3 numbers.")
    positions = np.frombuffer(stream.read(), kind).reshape(shape, order="F" if by_column else "C")
    if not (np.abs(positions) < 1e6).all():
        raise InputError("a coordinate of its conformer is not a usable number.")
    return positions.astype(float)


def _identify(
    nodes: list[_Node], molecules: Mapping[str, "Chem.Mol"], titles: Titles, problems: Problems
) -> None:
    """Give nodes their titles and atoms: by a name that only one has, or else by molecule."""
    uses = Counter(node.name for node in nodes)
    for node in nodes:
        if node.molecule is None:
            node.title = titles.find(node.name)
        elif node.name in titles.all and uses[node.name] == 1:
            node.title = node.name
    if all(node.molecule is None for node in nodes):
        return
    from openmm_tss.molecules.ligands import renumbering

    matches: dict[_Node, renumbering.Match] = {}
    for node in nodes:
        if node.molecule is not None and node.title and node.title in molecules:
            with problems.noting(), naming(node.place):
                try:
                    matches[node] = renumbering.match(node.molecule, molecules[node.title])
                except renumbering.MismatchError as error:
                    raise InputError(f"it is not the ligand {node.title!r}: {error}") from None
    taken = {node.title for node in nodes}
    free = {title: molecule for title, molecule in molecules.items() if title not in taken}
    unnamed = {node: node.molecule for node in nodes if node.title is None and node.molecule is not None}
    for node, title, found in renumbering.paired(unnamed, free):
        node.title, matches[node] = title, found
    for node, atoms in zip(matches, renumbering.in_one_frame(list(matches.values())), strict=True):
        node.atoms = atoms


def _mapping(place: str, stored: str | None, first: _Node, second: _Node) -> dict[int, int] | None:
    if not stored or first.atoms is None or second.atoms is None:
        return None
    try:
        pairs: list[Any] = [(one, other) for one, other in json.loads(stored)]
    except _MALFORMED:
        raise InputError(f"{place}: its mapping is not a list of pairs of atoms.") from None
    for node, atoms in zip((first, second), zip(*pairs, strict=True), strict=False):
        if not all(type(atom) is int and 0 <= atom < node.count for atom in atoms):
            raise InputError(f"{place}: its mapping names an atom that {node.title!r} does not have.")
        if len(set(atoms)) < len(atoms):
            raise InputError(f"{place}: its mapping uses an atom of {node.title!r} twice.")
    return dict(sorted((first.atoms[one], second.atoms[other]) for one, other in pairs)) or None
