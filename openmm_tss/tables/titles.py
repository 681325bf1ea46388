"""The ligand that a name in a table means, though a spreadsheet may have made a number of it."""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

from openmm_tss.molecules.record import Record
from openmm_tss.settings.section import suggestion
from openmm_tss.tables.reading import with_decimal_point

_MOST_LISTED = 8
_DATE = re.compile(r"[0-9]{1,2}-[A-Za-z]{3}|[A-Za-z]{3}-[0-9]{2}|[0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{1,4}")


class Titles:
    def __init__(self, titles: Iterable[str]) -> None:
        self.all = dict.fromkeys(titles)
        self._alike: dict[str | Decimal, list[str]] = {}
        for title in self.all:
            self._alike.setdefault(_key(title), []).append(title)

    def find(self, name: str) -> str | None:
        """The title itself, or the only one that differs just in case, hyphens or a number's spelling."""
        if name in self.all:
            return name
        alike = self._alike.get(_key(name), [])
        return alike[0] if len(alike) == 1 else None

    def hint(self, name: str) -> str:
        """For a name that was not found."""
        if alike := self._alike.get(_key(name)):
            return f" It could be {' or '.join(map(repr, alike))}."
        if _DATE.fullmatch(name):
            return " Did a spreadsheet make a date of it?"
        return suggestion(name, list(self.all)) or f" The titles are {listed(self.all)}."


def listed(names: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(names))
    more = len(distinct) - _MOST_LISTED
    return ", ".join(repr(name[:60]) for name in distinct[:_MOST_LISTED]) + f" and {more:,} more" * (more > 0)


def note_respellings(place: str, found: Iterable[tuple[str, str]], record: Record) -> None:
    """Of each name with the title that it was taken for."""
    if changed := {name: title for name, title in found if name != title}:
        pairs = ", ".join(f"{name[:60]!r} for {title[:60]!r}" for name, title in changed.items())
        record.notes.append(f"{place}: took {pairs}.")


def _key(name: str) -> str | Decimal:
    name = " ".join(unicodedata.normalize("NFKC", name).split()).casefold().removeprefix("'")
    grouped = re.fullmatch(r"[1-9][0-9]{0,2}([, '][0-9]{3})+", name)
    number = re.sub("[, ']", "", name) if grouped else with_decimal_point(name[:100])
    if re.fullmatch(r"[0-9]{1,30}(\.[0-9]{0,30})?(e[-+]?[0-9]{1,3})?", number):
        return Decimal(number)
    # Programs that make file names of titles replace their spaces.
    return re.sub(r"(?<=\w)[-_‐–](?=\w)", " ", name)
