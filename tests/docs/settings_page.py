"""Writes docs/reference/settings.md from the settings' own types, bounds, defaults and docstrings."""

import json
from collections import defaultdict
from pathlib import Path

from openmm_tss.cli.schema import protocol_schema
from openmm_tss.jobs.catalog import PROTOCOLS

PAGE = Path(__file__).parents[2] / "docs" / "reference" / "settings.md"
HEADER = """\
<!-- Made by `python tests/docs/settings_page.py`. Change the settings' docstrings, and not this page. -->
# Settings

Every key of a [protocol](protocol.md). A quantity takes any [unit](protocol.md#units) of its kind.
Where no default is shown, the key may be left out, and its meaning says what the run then chooses.
"""
MOLECULE = """\
## A molecule

The files of one [input](inputs.md), or its `path` alone. `model` is not for `ligands` or their `parameters`.
"""
DEFINITIONS = protocol_schema()["definitions"]
WORDS = {"string": "text", "integer": "whole number", "number": "number", "boolean": "true or false"}
BOUNDS = {"minimum": "from", "exclusiveMinimum": "above", "maximum": "to", "exclusiveMaximum": "below"}


def forms(setting):
    """The ways to write a setting, the fullest first."""
    return [form for form in setting.get("anyOf", [setting]) if form.get("type") != "null"]


def definition(setting):
    """The section that a setting is, or is a list of."""
    reference = forms(setting)[-1].get("$ref")
    return DEFINITIONS[reference.rpartition("/")[2]] if reference else {}


def is_molecule(section):
    return "forcefields" in section.get("properties", ())


def values(setting):
    form, *others = forms(setting)
    if "items" in form:
        return f"{'one or a list' if others else 'list'}: {values(form['items'])}"
    if "additionalProperties" in form:
        return f"by name: {values(form['additionalProperties'])}"
    if "$ref" in form:
        return "[molecule](#a-molecule)" if is_molecule(definition(form)) else "section"
    if "enum" in form:
        return ", ".join(f"`{word}`" for word in form["enum"])
    if "title" in form or "format" in form:
        return form.get("title") or form["format"]
    bounds = (
        f"{word} {'2⁶³' if form[key] == 2**63 else format(form[key], ',g')}"
        for key, word in BOUNDS.items()
        if key in form
    )
    return " ".join([WORDS["string" if "string" in form["type"] else form["type"]], *bounds])


def default(setting):
    value = setting.get("default", "required")
    if value in (None, [], {}):
        return ""
    if isinstance(value, bool):
        return json.dumps(value)
    return f"`{value}`" if "enum" in forms(setting)[0] else str(value).removesuffix(".0")


def rows(section, prefix=""):
    for key, setting in section["properties"].items():
        inner = definition(setting)
        meaning = setting.get("description") or inner.get("description", "")
        is_section = inner and not is_molecule(inner)
        if prefix or not is_section:
            yield f"`{prefix}{key}`", values(setting), default(setting), meaning
        if is_section:
            yield from rows(inner, f"{prefix}{key}.")


def table(jobs_by_row):
    """Rows of one key stand together, and name their jobs if not all of the table's have them."""
    everywhere = {job for jobs in jobs_by_row.values() for job in jobs}
    keys = [row[0] for row in jobs_by_row]
    lines = ["| Key | Values | Default | Meaning |", "|---|---|---|---|"]
    for row in sorted(jobs_by_row, key=lambda row: keys.index(row[0])):
        jobs, (*cells, meaning) = jobs_by_row[row], row
        scope = "" if set(jobs) == everywhere else f"{scope_of(jobs, everywhere)} "
        lines.append(f"| {' | '.join(cells)} | {scope}{meaning} |")
    return "\n".join(lines)


def scope_of(jobs, among):
    others = [job for job in PROTOCOLS if job in among and job not in jobs]
    if not others:
        return "*For every job.*"
    return f"*Not for {', '.join(others)}.*" if 2 * len(others) < len(jobs) else f"*For {', '.join(jobs)}.*"


def page():
    tables, notes = defaultdict(lambda: defaultdict(list)), {}
    for job, model in PROTOCOLS.items():
        protocol = DEFINITIONS[model.__name__]
        settings = {key: setting for key, setting in protocol["properties"].items() if key != "job"}
        for row in rows({"properties": settings}):
            name, dot, _ = row[0].strip("`").partition(".")
            tables[name if dot else ""][row].append(job)
        for key, setting in settings.items():
            notes[key] = notes.get(key) or definition(setting).get("description")
    molecule = table(dict.fromkeys(rows(DEFINITIONS["StructureSettings"]), PROTOCOLS))
    parts = [HEADER, f"## Top level\n\n{table(tables.pop(''))}\n", MOLECULE, f"{molecule}\n"]
    for name, jobs_by_row in sorted(tables.items()):
        jobs = [job for job in PROTOCOLS if any(job in jobs for jobs in jobs_by_row.values())]
        parts.append(f"## {name}\n\n{scope_of(jobs, PROTOCOLS)} {notes[name]}\n\n{table(jobs_by_row)}\n")
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
