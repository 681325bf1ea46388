"""The manual's pages, and the commands and code in them."""

import re
import shlex
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = {
    path.relative_to(ROOT).as_posix(): path
    for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
}
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
SECTION = re.compile(r"^##? (.*?)\n(.*?)(?=^## |\Z)", re.MULTILINE | re.DOTALL)


def text_of(page):
    return PAGES[page].read_text("utf-8")


def blocks(text, language):
    return [code for kind, code in FENCED.findall(text) if kind == language]


def commands(text):
    """The arguments of each `openmm-tss` command in the shell's blocks, up to any redirection."""
    lines = "".join(blocks(text, "")).replace("\\\n", " ")
    found = re.findall(r"(?:^|&& )openmm-tss (.*?)(?= && | > |$)", lines, re.MULTILINE)
    return [shlex.split(line, comments=True) for line in found]


def tutorials():
    """Each tutorial's text by its page and title. It is a section, or a whole page that has none."""
    found = {}
    for page, path in PAGES.items():
        if path.parent.name == "tutorials":
            for title, text in SECTION.findall(text_of(page)):
                if blocks(text, "") or blocks(text, "python"):
                    found[f"{path.stem}: {title}"] = text
    return found
