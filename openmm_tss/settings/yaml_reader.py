"""YAML as plain data that remembers its lines.

Scalars stay text, so that the setting decides their type: `no` or `007` can be a file's name.
"""

from dataclasses import dataclass, field
from typing import Any

import yaml

from openmm_tss.errors import InputError

MAX_BYTES = 1_000_000
MAX_DEPTH = 20
MAX_VALUES = 100_000

KeyPath = tuple[str | int, ...]


@dataclass
class Document:
    """Settings not yet validated, and where each came from."""

    data: Any
    origin: str
    places: dict[KeyPath, str] = field(default_factory=dict)

    def place_of(self, path: KeyPath) -> str:
        while path and path not in self.places:
            path = path[:-1]
        return self.places.get(path, self.origin)


def parse_yaml(text: str, origin: str) -> Document:
    document = Document(None, origin)
    # Editors leave these, and YAML forbids a tab at a line's end and takes a no-break space as a letter.
    text = "\n".join(line.rstrip() for line in text.replace("\u00a0", " ").split("\n"))
    try:
        _check_nesting(text, origin)
        root = yaml.compose(text, Loader=yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        problem = "a tab is used where YAML needs spaces" if "'\\t'" in str(error.problem) else error.problem
        raise InputError(f"{origin}{line}: not valid YAML: {problem}.") from None
    except yaml.reader.ReaderError as error:
        line_number = text.count("\n", 0, error.position) + 1
        raise InputError(
            f"{origin}, line {line_number}: not valid YAML: it holds a control character."
        ) from None
    except InputError:
        raise
    except (ValueError, OverflowError):
        raise InputError(f"{origin}: not valid YAML: an escape or a directive is out of range.") from None
    if root is not None:
        document.data = _convert(root, (), document)
    return document


def _check_nesting(text: str, origin: str) -> None:
    depth = 0
    for event in yaml.parse(text, Loader=yaml.BaseLoader):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_DEPTH:
            line = event.start_mark.line + 1 if event.start_mark else 1
            raise InputError(f"{origin}, line {line}: nested more than {MAX_DEPTH} levels deep.")


def _convert(node: yaml.Node, path: KeyPath, document: Document) -> Any:
    def place(where: yaml.Node) -> str:
        return f"{document.origin}, line {where.start_mark.line + 1}"

    if path:
        document.places.setdefault(path, place(node))
    # Aliases can repeat or contain themselves without limit.
    if len(path) > MAX_DEPTH or len(document.places) > MAX_VALUES:
        raise InputError(f"{place(node)}: more than {MAX_VALUES:,} values or {MAX_DEPTH} levels.")
    if node.tag.rpartition(":")[2] not in ("str", "seq", "map"):
        raise InputError(f"{place(node)}: YAML tags such as {node.tag!r} are not read.")
    if isinstance(node, yaml.ScalarNode):
        return None if node.style is None and node.value in ("", "~", "null", "Null", "NULL") else node.value
    if isinstance(node, yaml.SequenceNode):
        return [_convert(item, (*path, index), document) for index, item in enumerate(node.value)]
    mapping = {}
    for key, value in node.value:
        if not isinstance(key, yaml.ScalarNode):
            raise InputError(f"{place(key)}: a key must be a plain word.")
        name = key.value.strip()
        if name in mapping:
            raise InputError(f"{place(key)}: {name!r} is given twice.")
        document.places[(*path, name)] = place(key)
        mapping[name] = _convert(value, (*path, name), document)
    return mapping
