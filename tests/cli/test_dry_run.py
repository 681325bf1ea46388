"""Every simulating command can be planned without running, and says all that is wrong at once."""

import json
from pathlib import Path

import pytest
import yaml
from faults.smallest import JOBS
from support.molecular import ALANINE, METHANE
from support.runs import TINY_FLAGS, tree

from openmm_tss.jobs.catalog import protocol_from
from openmm_tss.runs.job import setup_of
from openmm_tss.settings.yaml_reader import Document


@pytest.mark.parametrize("job", JOBS)
def test_every_job_is_planned_as_it_would_be_prepared_and_nothing_is_written(command, tmp_path, job):
    settings = json.loads(json.dumps(JOBS[job](tmp_path), default=str))
    Path("p.yaml").write_text(yaml.safe_dump(settings), "utf-8")
    before = tree(tmp_path)
    output = json.loads(command("run", "p.yaml", "--dry-run", "--json").out)
    assert tree(tmp_path) == before and not Path("p-run").exists()
    protocol = protocol_from(Document(settings, "test")).resolved(2)
    real = [
        {"name": each.name, "atoms": each.facts["atoms"]} for each in setup_of(protocol).prepare(protocol)
    ]
    assert output["plan"]["calculations"] == real and output["estimate"]["seconds"] > 0
    assert output["plan"]["net_charge"] == (job == "binding")


def test_the_plan_in_words_and_the_keys_that_hydration_has_always_printed(command):
    arguments = ("hydration", METHANE, *TINY_FLAGS, "--time", "3ns", "--dry-run")
    text = command(*arguments).out
    assert "net charge of 0" in text and "for 3 ns" in text and "Nothing was simulated" in text
    output = json.loads(command(*arguments, "--json").out)
    assert [(each["name"], each["goal"]["time"]) for each in output["entries"]] == [("methane", "3 ns")]
    assert output["estimate"]["seconds"] == pytest.approx(3 * output["estimate"]["seconds_per_ns"])


def test_all_bad_settings_are_named_at_once(command):
    error = command(
        "hydration", METHANE, "--time", "soon", "--set", "system.cutof=1nm", "--seed", "-4", status=2
    ).err
    assert error.count("\n") == 3 and all(word in error for word in ("soon", "system.cutof", "--seed"))


def test_all_bad_molecules_are_named_at_once(command):
    Path("empty.pdb").write_text("END\n", "utf-8")
    error = command(
        "hydration", "absent.prmtop", METHANE, "empty.pdb", *TINY_FLAGS, "--dry-run", status=2
    ).err
    assert "absent.prmtop" in error and "empty.pdb" in error and "methane" not in error


def test_all_bad_variables_are_named_at_once(command):
    variables = ("--cv", "distance(0,400)", "--cv", "distance(resname XYZ, resname ALA)")
    error = command("pmf", ALANINE, *variables, "--solvent", "vacuum", "--dry-run", status=2).err
    assert "400" in error and "XYZ" in error


def test_a_protocol_takes_the_flags_of_preparation_with_paths_from_the_working_directory(command):
    Path("elsewhere").mkdir()
    protocol = {"job": "tempering", "structure": str(ALANINE)}
    Path("elsewhere/p.yaml").write_text(yaml.safe_dump(protocol), "utf-8")
    Path("mine.xml").write_text('<ForceField><Include file="amber99sbildn.xml"/></ForceField>', "utf-8")
    flags = ("--forcefield", "mine.xml", "--solvent", "vacuum", "--solute", "not element H")
    text = command("run", "elsewhere/p.yaml", *flags, "--dry-run").out
    assert "mine.xml" in text and "There is no solvent" in text and "22 atoms" in text
