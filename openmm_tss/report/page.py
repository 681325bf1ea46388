"""What a report holds, and its HTML. Every string in it is plain text, which the template escapes."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from typing import TYPE_CHECKING, Literal, NamedTuple

from openmm_tss import __version__
from openmm_tss.plots.canvas import picture_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_WARNINGS = 8


class Plot(NamedTuple):
    name: str
    title: str
    caption: str
    figure: Figure
    wide: bool = False


class Number(NamedTuple):
    """A cell that sorts by its value."""

    text: str
    value: float | None

    @classmethod
    def of(cls, value: float | None, form: str = ".4g") -> Number:
        return cls("" if value is None else format(value, form), value)


class Table(NamedTuple):
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str | Number]]
    folded: bool = False


class Headline(NamedTuple):
    label: str
    value: str
    meaning: str
    doubtful: bool


class Card(NamedTuple):
    """A headline under the SVG drawing of its molecule."""

    label: str
    value: str
    meaning: str
    doubtful: bool
    drawing: bytes


class Drawing(NamedTuple):
    caption: str
    svg: bytes


class Verdict(NamedTuple):
    tone: Literal["good", "doubtful", "bad"]
    title: str
    advice: str
    command: str | None = None


@dataclass
class Section:
    title: str
    plots: list[Plot] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    remark: str = ""
    pictures: list[bytes] = field(default_factory=list)
    """PNG files that were made with the run."""
    drawings: list[Drawing] = field(default_factory=list)


@dataclass
class Methods:
    paragraph: str
    references: list[str]
    notes: list[str] = field(default_factory=list)
    protocol: str = ""


@dataclass
class Page:
    kind: str
    subject: str
    headlines: list[Headline]
    verdict: Verdict
    warnings: list[str]
    facts: dict[str, str]
    sections: list[Section]
    methods: Methods
    answers: Table | None = None
    """In place of headlines, where there are many."""
    cards: list[Card] = field(default_factory=list)
    cards_caption: str = ""

    def html(self) -> bytes:
        import jinja2

        template, style, script = (
            (files(__package__) / name).read_text("utf-8") for name in ("page.html", "page.css", "sorting.js")
        )
        environment = jinja2.Environment(
            autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        environment.filters |= {"base64": _base64, "svg": lambda figure: picture_of(figure, "svg")}
        text = environment.from_string(template).render(
            page=self,
            style=style,
            script=script,
            script_hash=hashlib.sha256(script.encode()).digest(),
            most_warnings=_MOST_WARNINGS,
            version=__version__,
        )
        return text.encode(errors="replace")


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
