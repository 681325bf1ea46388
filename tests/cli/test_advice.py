"""Preparation does not know which command called it, so its advice must suit them all."""

import ast
import re
from pathlib import Path

import pytest
from typer.main import get_command

import openmm_tss
from openmm_tss.cli.main import app
from openmm_tss.jobs.catalog import PROTOCOLS
from openmm_tss.settings.section import setting_paths

PACKAGE = Path(openmm_tss.__file__).parent
SIMULATING = ("hydration", "solvation", "binding", "mutate", "relative", "pmf", "rate", "run", "campaign")
# Advised only where a structure of several molecules is read, which is never one solute's job.
OF_ASSEMBLIES = {"--cofactors", "--solvent"}
OF_ANALYSIS = {"--state", "--compare"}
MESSAGES = [
    node.value
    for folder in ("molecules", "alchemy", "variables", "md", "sampling")
    for path in (PACKAGE / folder).rglob("*.py")
    if path.name != "display.py"
    for node in ast.walk(ast.parse(path.read_text("utf-8")))
    if isinstance(node, ast.Constant) and isinstance(node.value, str)
]


@pytest.mark.parametrize("name", SIMULATING)
def test_every_flag_that_is_advised_is_one_of_the_command(name):
    advised = {
        flag
        for text in MESSAGES
        if "resume" not in text
        for flag in re.findall(r"(?<![\w-])--[a-z][a-z-]+", text)
    }
    advised -= OF_ANALYSIS | (OF_ASSEMBLIES if name in ("hydration", "solvation") else set())
    taken = {flag for parameter in get_command(app).commands[name].params for flag in parameter.opts}
    assert len(advised) > 5 and advised <= taken


def test_every_setting_that_is_advised_exists():
    advised = {key for text in MESSAGES for key in re.findall(r"--set '?([\w.]+)=", text)}
    known = {".".join(path) for kind in PROTOCOLS.values() for path in setting_paths(kind)}
    assert len(advised) > 5 and advised <= known
