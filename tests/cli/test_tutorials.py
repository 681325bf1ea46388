"""The tutorials' commands, and every shipped example that they leave out, run as typed but shortened."""

import json
import re
from pathlib import Path

import pytest
import yaml
from support.manual import ROOT, commands, tutorials

from openmm_tss.jobs.catalog import PROTOCOLS

JOBS = {path.stem: yaml.safe_load(path.read_text("utf-8"))["job"] for path in ROOT.glob("protocols/*.yaml")}
TUTORIALS = tutorials()
TAUGHT = {Path(words[1]).stem for text in TUTORIALS.values() for words in commands(text) if words[0] == "run"}


def settings(*assignments):
    return [word for assignment in assignments for word in ("--set", assignment)]


BRIEF = [
    "--seed",
    "7",
    *settings("dynamics.equilibration=0.2ps", "system.cutoff=0.6nm", "system.image_gap=0.9nm"),
]
LADDER = [*BRIEF, *settings("tss={move_interval: 0.1ps, moves_per_update: 1}")]
SHORT_FLAGS = {
    "hydration": LADDER,
    "solvation": LADDER,
    "mutate": [*LADDER, *settings("to=[CYS, GLY]", "system.solvent=implicit")],
    "relative": [*LADDER, *settings("system.solvent=implicit")],
    "binding": [*LADDER, *settings("dynamics.equilibration=1ps")],
    "tempering": [*LADDER, *settings("frames.interval=0.1ps")],
    "umbrella_ladder": LADDER,
    "pmf": [*BRIEF, *settings("umbrella={pull_time: 8fs, sample_interval: 4fs}", "variables.0.windows=4")],
    "rate": [
        *BRIEF,
        *settings("walkers={count: 4, repeats: 1, source_states: 1, segment: 20fs, lookahead: 0ps}"),
    ],
}
# These tutorials go on to need windows that overlap, or a transition.
PICOSECONDS = {"alanine-phi": 100, "alanine-ladder": 10, "alanine-rate": 10}
FURTHER_FLAGS = {
    "alanine-phi": settings("umbrella={pull_time: 0.2ps, sample_interval: 20fs}", "variables.0.windows=24"),
    "alanine-rate": settings("source=-180:-100", "sink=-90:80"),
}


def start(command, words):
    name = Path(words[1]).stem
    flags = [*SHORT_FLAGS[JOBS.get(name, "hydration")], *FURTHER_FLAGS.get(name, ())]
    flags += ["--time", f"{PICOSECONDS.get(name, 1)}ps", "--workers", "1", "--platform", "cpu", "--json"]
    ran = json.loads(command(*words, *flags).out)
    if "--dry-run" in words:
        assert ran["estimate"] and not any(entry["failure"] for entry in ran["entries"])
        return
    (directory,) = (path.parent for path in Path().glob("*/result.json"))
    assert ran == json.loads((directory / "result.json").read_text("utf-8"))
    assert ran == json.loads(command("analyze", directory, "--json").out)
    assert "finished" in command("status", directory).out
    assert name in PICOSECONDS or not ran["converged"]
    mark = "NOT CONVERGED" if words[0] == "run" else "not converged"
    assert (mark in command("analyze", directory).out) != ran["converged"]


def extend(command, words):
    ran = json.loads(Path(words[1], "result.json").read_text("utf-8"))
    time = 2 * PICOSECONDS.get(words[1].removesuffix("-run"), 1)
    extended = json.loads(command(*words, "--time", f"{time}ps", "--json").out)
    assert extended["steps"] == pytest.approx(2 * ran["steps"], rel=0.05)
    assert extended["simulated_ns"] == pytest.approx(2 * ran["simulated_ns"], rel=0.05)


def follow(command, script):
    for words in script:
        if words[0] in ("run", "campaign"):
            start(command, words)
        elif words[0] == "resume":
            extend(command, words)
        else:
            assert command(*words).out


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("title", TUTORIALS)
def test_a_tutorial_runs_and_makes_the_files_that_it_names(command, title):
    follow(command, commands(TUTORIALS[title]))
    named = re.findall(r"`([\w/-]+\.(?:csv|html|pdb|png|xtc))`", TUTORIALS[title])
    assert not [name for name in named if not Path(name).is_file()]


@pytest.mark.parametrize("name", sorted(JOBS.keys() - TAUGHT))
def test_every_other_example_runs_and_can_be_inspected_and_extended(command, name):
    follow(command, [["example", name, "demo"], ["run", f"demo/{name}.yaml"], ["resume", f"{name}-run"]])


def test_every_job_has_a_tutorial():
    assert {JOBS[name] for name in TAUGHT} == PROTOCOLS.keys()


def test_examples_are_listed_and_never_overwritten(command):
    assert json.loads(command("example", "--json").out)["examples"].keys() == JOBS.keys()
    assert "methane " in command("example").out
    command("example", "methane")
    assert "not overwritten" in command("example", "methane", status=2).err
