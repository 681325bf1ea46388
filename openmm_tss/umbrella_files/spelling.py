"""Text and numbers as programs, editors and spreadsheets spell them, and messages that quote them."""

import csv
import re
from dataclasses import dataclass, field

NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?"
NOT_FINITE = r"(?i:[-+]?(?:nan(?:\(\w*\))?|inf|infinity)|\*+)"
PADDING = " \t\n\v\f,;"
MAX_MESSAGES = 30

_NUMBER = re.compile(NUMBER)
_WORD = re.compile(r""""[^"]*"(?!\S)|'[^']*'(?!\S)|\S+""")
# A byte-order mark lands inside a file when two files are joined.
_PLAIN = {"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u3000": " ", "\ufeff": ""}
_PLAIN |= {"\u200b": "", "“": '"', "”": '"', "‘": "'", "’": "'"}


@dataclass
class Report:
    """What a reader dropped, chose or doubts."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def plain(text: str) -> str:
    """Typographic signs, spaces and quotes as their ASCII forms."""
    if not text.isascii():
        for typographic, replacement in _PLAIN.items():
            text = text.replace(typographic, replacement)
    return text


def number(cell: str) -> float | None:
    """The value of a cell, with a decimal point or comma, or None if it is no number."""
    cell = plain(cell).strip().replace(",", ".")
    return float(cell.lower().replace("d", "e")) if _NUMBER.fullmatch(cell) else None


def is_value(cell: str) -> bool:
    """Whether a program wrote the cell as a number, finite or not."""
    return number(cell) is not None or re.fullmatch(NOT_FINITE, cell) is not None


def cells_of(line: str, separator: str | None) -> list[str]:
    """The cells of one line, unquoted. No separator means white space."""
    cells = _WORD.findall(line) if separator is None else _delimited(line, separator)
    return [_unquoted(cell.strip()) for cell in cells]


def condensed(messages: list[str]) -> list[str]:
    """Each message once, and no more of them than a person reads."""
    distinct = list(dict.fromkeys(messages))
    hidden = len(distinct) - MAX_MESSAGES
    return distinct if hidden <= 1 else [*distinct[:MAX_MESSAGES], f"And {hidden:,} more like these."]


def quoted(text: str) -> str:
    """A user's text for a message: short, and with control characters spelled out."""
    return repr(text if len(text) <= 80 else text[:77] + "...")


def _delimited(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def _unquoted(cell: str) -> str:
    return cell[1:-1].strip() if len(cell) > 1 and cell[0] + cell[-1] in ('""', "''", "“”", "‘’") else cell
