"""A user's own network of ligands: a table of pairs, or GraphML."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from openmm_tss.errors import InputError, Problems
from openmm_tss.molecules.record import Record
from openmm_tss.tables.graphml import MAX_PAIRS, Edge, graphml_edges
from openmm_tss.tables.reading import MOST_TITLE_ROWS, plain, rows_of, table_text, with_separators
from openmm_tss.tables.titles import Titles, listed, note_respellings

if TYPE_CHECKING:
    from rdkit import Chem

MAX_CHARACTERS = 2_000_000
_SAMPLED_ROWS = 100
_MOST_PROBLEMS = 50
_ARROW = re.compile(r"<?-{1,2}>|>{2,3}|=>|[→⟶↔]")
_FEP_HASHES = re.compile(r"^\w+:\w+ ?# ?")
_STEM = r"(?:(?:ligand|lig|molecule|mol|compound|cmpd|name|title|state|node|id)[_.]?)"
_FIRST = re.compile(rf"{_STEM}*(?:from|source|start|initial)(?:_{_STEM})?|{_STEM}+[a1i](?:_{_STEM})?|[ai]")
_SECOND = re.compile(rf"{_STEM}*(?:to|target|end|final)(?:_{_STEM})?|{_STEM}+[b2j](?:_{_STEM})?|[bj]")


def read_network(
    path: Path, molecules: Mapping[str, "Chem.Mol"], absent: Collection[str], record: Record
) -> list[tuple[str, str, dict[int, int] | None]]:
    """Each pair once, in the file's order, with any mapping from the first molecule's atoms to the second's.

    `absent` are the titles of ligands that were left out. The pairs need not connect all the others.
    """
    text = table_text(path)
    record.remember(path)
    titles = Titles([*molecules, *sorted(absent)])
    pairs: dict[frozenset[str], tuple[str, str, dict[int, int] | None]] = {}
    dropped, repeated = [], []
    with Problems() as problems:
        if path.suffix.lower() == ".graphml" or re.match(r"\s*<(\?xml|!|(\w+:)?graphml)", text):
            edges = graphml_edges(path, text, molecules, titles, problems, record)
        else:
            edges = _table_edges(path, text, titles, problems, record)
        for place, first, second, mapping in edges:
            if first == second:
                problems.found.append(f"{place}: {first!r} is paired with itself.")
            elif first not in molecules or second not in molecules:
                dropped.append([name for name in (first, second) if name not in molecules])
            elif (key := frozenset((first, second))) in pairs:
                repeated.append(f"{first} – {second}")
            else:
                pairs[key] = first, second, mapping
        if len(problems.found) > _MOST_PROBLEMS:
            problems.found[_MOST_PROBLEMS:] = [f"{path}: there are more such problems."]
    left_out = listed(name for names in dropped for name in names)
    if not pairs:
        cause = f"every pair has a ligand that was left out: {left_out}" if dropped else "it holds no pair"
        raise InputError(f"{path}: {cause}.")
    if dropped:
        record.notes.append(
            f"{path}: {len(dropped)} pair(s) are dropped with the ligands left out: {left_out}."
        )
    if repeated:
        record.notes.append(
            f"{path}: a repeated or reversed pair counts once, as first given: {listed(repeated)}."
        )
    mapped = sum(mapping is not None for *_, mapping in pairs.values())
    record.notes.append(f"{path}: a network of {len(pairs)} pair(s), {mapped or 'none'} with a mapping.")
    return list(pairs.values())


def _table_edges(path: Path, text: str, titles: Titles, problems: Problems, record: Record) -> list[Edge]:
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{path}: the table has {len(text):,} characters; the limit is {MAX_CHARACTERS:,}.")
    if re.match(r'[\s\[]*[{\[]\s*"', text):
        raise InputError(f"{path}: JSON is not read. Give a table of pairs, or the network as GraphML.")
    text, separators = with_separators(text)

    def rows(separator: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
        spaced = re.sub("[\t\xa0]", " ", text) if separator == " " else text
        return _Layout(separator, titles).names(rows_of(path, spaced, separator, strict))

    def fit(separator: str) -> tuple[int, int]:
        sample = [names for _, names in islice(rows(separator, strict=False), _SAMPLED_ROWS)]
        known = sum(titles.find(name) is not None for names in sample for name in names[:2])
        return known, sum(len(names) > 1 for names in sample)

    named = list(islice(rows(max([*separators, " "], key=fit), strict=True), MAX_PAIRS + 1))
    if len(named) > MAX_PAIRS:
        raise InputError(f"{path}: it holds more pairs than the limit of {MAX_PAIRS:,}.")
    edges, spellings = [], list[tuple[str, str]]()
    for line, names in named:
        place, found = f"{path}, line {line}", [title for name in names if (title := titles.find(name))]
        if len(problems.found) > _MOST_PROBLEMS:
            break
        if len(names) > 2:
            problems.found.append(
                f"{place}: the names can be split in several ways. Put a comma between them."
            )
        elif len(names) < 2:
            problems.found.append(f"{place}: a pair needs two names. Begin a remark with #.")
        elif len(found) < 2:
            problems.found += [
                f"{place}: no ligand is called {name[:60]!r}.{titles.hint(name)}"
                for name in names
                if titles.find(name) is None
            ]
            if not found and line == named[0][0] and "Did you" not in problems.found[-1]:
                problems.found[-1] += " If these are headings, call them 'from' and 'to'."
        else:
            edges.append(Edge(place, found[0], found[1], None))
            spellings += zip(names, found, strict=True)
    note_respellings(str(path), spellings, record)
    return edges


class _Layout:
    """One way to read a table. The right one finds the most titles."""

    def __init__(self, separator: str, titles: Titles) -> None:
        self._is_spaced, self._titles = separator == " ", titles
        self._most_words = max((len(title.split()) for title in titles.all), default=1)
        self._words = {word for title in titles.all for word in title.lower().split()}
        is_in_titles = any(title.startswith("#") for title in titles.all)
        self._remark = re.compile(r"#+(?: |$)" if is_in_titles else "#")

    def names(self, rows: Iterable[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
        """Of each row but the headings, remarks and title. There are two, unless the row is at fault."""
        rows = iter(rows)
        top = list(islice(rows, MOST_TITLE_ROWS))
        margin = min((next(i for i, cell in enumerate(cells) if cell) for _, cells in top), default=0)
        columns, headings, start = (margin, margin + 1), None, 0
        for index, (_, cells) in enumerate(top):
            if not self._is_remark(cells) and any(map(self._titles.find, self._names_in(cells, columns))):
                break
            if found := self._columns(cells):
                columns, headings, start = found, cells, index + 1
                break
            if index == start and (self._is_remark(cells) or self._is_caption(cells)):
                start += 1
        for part in (top[start:], rows):
            for line, cells in part:
                if cells != headings and not self._is_remark(cells):
                    yield line, self._names_in(cells, columns)

    def _is_remark(self, cells: list[str]) -> bool:
        return bool(self._remark.match(cells[0]))

    def _is_caption(self, cells: list[str]) -> bool:
        """Words alone on a row, which were not meant as a pair."""
        words = re.split(r"[ ,;|]+", text := " ".join(cells).strip().lower())
        is_alone = len(words) != 2 if self._is_spaced else sum(map(bool, cells)) == 1
        return is_alone and not _ARROW.search(text) and self._words.isdisjoint(words)

    def _columns(self, cells: list[str]) -> tuple[int, int] | None:
        """Those of the two names, if these are headings."""
        words = [plain(cell) for cell in (cells[1:] if self._is_spaced and cells[0] == "#" else cells)]
        first, second = (
            next((index for index, word in enumerate(words) if pattern.fullmatch(word)), None)
            for pattern in (_FIRST, _SECOND)
        )
        if first is None or second is None or (self._is_spaced and second != first + 1):
            return None
        return first, second

    def _names_in(self, cells: list[str], columns: tuple[int, int]) -> list[str]:
        start = columns[0]
        text = " ".join(cells[start:]).strip() if self._is_spaced else "".join(cells[start : start + 1])
        arrow = _ARROW.split(_FEP_HASHES.sub("", text), maxsplit=1)
        if self._is_spaced and (split := self._split(list(filter(None, cells[start:])))):
            return split
        if len(arrow) == 2 and not self._titles.find(text):
            first, second = (name.strip() for name in arrow)
            return [name for name in (first, second if self._titles.find(second) else _bare(second)) if name]
        if self._is_spaced:
            return self._nearest_split(list(filter(None, cells[start:])))
        return [cells[index] for index in columns if index < len(cells) and cells[index]]

    def _runs(self, words: list[str]) -> list[int]:
        """The lengths of the titles that the words can begin with."""
        ends = range(1, min(len(words), self._most_words) + 1)
        return [end for end in ends if self._titles.find(" ".join(words[:end]))]

    def _split(self, words: list[str]) -> list[str]:
        """Every way to find two titles at the start. One that takes the whole row goes before others."""
        splits = [(i, i + j) for i in self._runs(words) for j in self._runs(words[i:])]
        splits = [(i, j) for i, j in splits if j == len(words)] or splits
        return [name for i, j in splits for name in (" ".join(words[:i]), " ".join(words[i:j]))]

    def _nearest_split(self, words: list[str]) -> list[str]:
        """For the message, where a name is unknown."""
        if self._most_words == 1 or len(words) < 2:
            return words[:2]
        before = (i for i in range(1, min(len(words), self._most_words + 2)) if self._runs(words[i:]))
        middle = max(self._runs(words), default=0) or next(before, 1)
        end = middle + max(self._runs(words[middle:]), default=self._most_words)
        return [name for name in (" ".join(words[:middle]), " ".join(words[middle:end])) if name]


def _bare(name: str) -> str:
    """Without a remark or decimal numbers after it."""
    return re.split(r" (?:#|[-+−]?[0-9]*\.[0-9])", name, maxsplit=1)[0]
