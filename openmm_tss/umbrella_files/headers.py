"""What the text in a series file declares: PLUMED's `#!` lines, Grace's `@` lines, and header rows."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

from openmm_tss.errors import InputError
from openmm_tss.umbrella_files.spelling import NUMBER, PADDING, cells_of, is_value, number, quoted

_FIELDS = re.compile(r".*#![\s,;]*FIELDS\b(.*)")
_BOUND = re.compile(r"#![\s,;]*SET[\s,;]+(min|max)_([^\s,;]+)[\s,;]+(\S+)")
_LEGEND = re.compile(r'@\s*(?:s([0-9]{1,4})\s+legend|legend\s+string\s+([0-9]{1,4}))\s+"(.*)"')
_NOT_POSITIONS = re.compile(r'@\s*(?:title\s+"Pull (?:average|force)|yaxis\s+label\s+"Force)', re.IGNORECASE)
_TEMPERATURE = re.compile(
    rf'(?:#\s*|@\s*subtitle\s+")(?:T|(?i:temp|temperature))\s*[:=]\s*({NUMBER})\s*(?:K\b|\(K\))'
)
_SPREADSHEET_ERROR = re.compile(r"#(?:DIV/0!|N/A|VALUE!|REF!|NUM!|NAME\?)")
_TIME = re.compile(r"(?:time|t|(steps?|timestep|frames?|index))(?:[\s_/]?[(\[]?[fpnuµ]?s[)\]]?|\s?[(\[].*)?")


@dataclass
class Header:
    """One stretch of text between rows."""

    fields: tuple[str, ...] | None = None
    legends: dict[int, str] = field(default_factory=dict)
    captions: list[tuple[tuple[str, ...], bool]] = field(default_factory=list)  # names, and if in a comment
    words: list[tuple[int, str]] = field(default_factory=list)  # lines that are no comment
    bounds: dict[tuple[str, str], float] = field(default_factory=dict)
    temperatures: list[tuple[float, str]] = field(default_factory=list)
    ends_data_set: bool = False

    @property
    def declared_names(self) -> tuple[str, ...] | None:
        """The names that a program gave to the columns, and which the rows must fit."""
        if self.fields or not self.legends:
            return self.fields
        return ("time", *(self.legends.get(index, "") for index in range(max(self.legends) + 1)))

    @property
    def names_columns(self) -> bool:
        return bool(self.declared_names or self.captions)

    @property
    def periods(self) -> dict[str, float]:
        return {
            name: upper - self.bounds["min", name]
            for (side, name), upper in self.bounds.items()
            if side == "max" and 0 < upper - self.bounds.get(("min", name), math.inf) < math.inf
        }


def read_header(texts: list[tuple[int, str]], path: Path) -> Header:
    header = Header()
    for line, raw in texts:
        text = raw.strip(PADDING)
        if text.startswith(('"#', '"@')):
            text = text[1:].removesuffix('"').replace('""', '"')
        if (temperature := stated_temperature(text)) is not None:
            header.temperatures.append((temperature, f"{path}, line {line}"))
        elif fields := _FIELDS.match(text):
            header.fields = tuple(re.findall(r'[^\s,;"]+', fields[1]))
        elif bound := _BOUND.match(text):
            if (value := _multiple_of_pi(bound[3])) is not None:
                header.bounds[bound[1], bound[2]] = value
        elif legend := _LEGEND.match(text):
            header.legends[int(legend[1] or legend[2])] = legend[3].strip()
        elif _NOT_POSITIONS.match(text):
            raise InputError(
                f"{path}, line {line}: {quoted(text)} marks forces or averages, but the analysis needs the "
                "coordinate itself. Give the pullx file, written with pull-xout-average = no."
            )
        elif text.startswith("&"):
            header.ends_data_set = True
        elif text.startswith(("#", "%", "//")) and not _SPREADSHEET_ERROR.match(text):
            captions = _captions_in(text.lstrip("#%/"))
            header.captions += [(names, True) for names in captions if time_column(names) is not None]
        elif not text.startswith("@"):
            header.words.append((line, text))
            header.captions += [(names, False) for names in _captions_in(raw)]
    return header


def stated_temperature(comment: str) -> float | None:
    """Kelvin from a line such as `# temperature: 310 K`."""
    match = _TEMPERATURE.match(comment)
    return number(match[1]) if match else None


def time_column(names: tuple[str, ...]) -> int | None:
    """The column named as a time, or else as a counter."""
    matches = [(index, _TIME.fullmatch(name.lower())) for index, name in enumerate(names)]
    ranked = [(bool(match[1]), not is_time(names[index]), index) for index, match in matches if match]
    return min(ranked)[2] if ranked else None


def is_time(name: str) -> bool:
    """Whether the name can mean nothing else. Beside a column `time`, a column `t` is a torsion."""
    match = _TIME.fullmatch(name.lower())
    return match is not None and (bool(match[1]) or name.lower().startswith("time"))


def _captions_in(text: str) -> list[tuple[str, ...]]:
    """The ways to read a line as names of columns. The width of the rows decides among them."""
    readings = [cells_of(text.rstrip(PADDING), separator) for separator in ";,\t" if separator in text]
    readings += [[name for name in names if name] for names in readings]
    spaced: list[str] = []
    for word in cells_of(text.strip(PADDING), None):
        if spaced and word.startswith(("(", "[")):
            spaced[-1] += f" {word}"
        else:
            spaced.append(word)
    return [tuple(names) for names in (*readings, spaced) if names and not any(map(is_value, names))]


def _multiple_of_pi(text: str) -> float | None:
    """PLUMED writes the ends of a periodic range as `-pi`, `2*pi`, `2pi` or a number."""
    text = text.lower()
    if not text.endswith("pi"):
        return number(text)
    factor = text.removesuffix("pi").removesuffix("*")
    value = number(factor + "1" if factor in ("", "+", "-") else factor)
    return None if value is None else value * math.pi
