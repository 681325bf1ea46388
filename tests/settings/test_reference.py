"""The page of settings and the schema for editors, which are both made from the settings."""

import json
import re

import pytest
import yaml
from docs.settings_page import PAGE, page
from jsonschema import Draft7Validator
from support.manual import ROOT

from openmm_tss.campaigns.settings import CampaignSettings
from openmm_tss.cli.main import main
from openmm_tss.cli.schema import protocol_schema
from openmm_tss.jobs.catalog import PROTOCOLS, protocol_from
from openmm_tss.runs.protocols import parse_protocol, protocol_text
from openmm_tss.settings.section import setting_paths

EDITOR = Draft7Validator(protocol_schema())
HYDRATION, PMF = "job: hydration\nmolecules: a.top\n", "job: pmf\nstructure: a.pdb\n"


def test_the_page_of_settings_is_up_to_date():
    assert PAGE.read_text("utf-8") == page(), "Make it anew with: python tests/docs/settings_page.py"


def test_every_setting_is_listed_with_its_meaning():
    rows = re.findall(r"^\| `(\S+)` \|.*\|(?: \*.*?\*)? (.*) \|$", page(), re.MULTILINE)
    assert not [key for key, meaning in rows if not meaning], "These need a docstring."
    listed = {key.rpartition(".")[2] for key, _ in rows} | set(
        re.findall(r"^## (\w+)$", page(), re.MULTILINE)
    )
    names = {path[-1] for model in (*PROTOCOLS.values(), CampaignSettings) for path in setting_paths(model)}
    assert names - listed == {"job"}


def test_the_command_prints_a_valid_schema(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["schema"])
    printed = json.loads(capsys.readouterr().out)
    Draft7Validator.check_schema(printed)
    assert printed == EDITOR.schema


@pytest.mark.parametrize(
    "text",
    [
        *(pytest.param(path.read_text("utf-8"), id=path.stem) for path in sorted(ROOT.glob("protocols/*"))),
        HYDRATION
        + "compute: {platform: cuda, device: 1, slurm: {interface: ib0, account: 1234, prologue: ls}}",
        HYDRATION + "system:\ntime: 2ns\ndynamics: {friction: 1 ps^-1}",
        "job: hydration\nmolecules: {path: a.pdb, forcefields: amber14-all.xml}",
        "job: mutate\nstructure: a.pdb\nresidue: 2\nto: ALA,CYS",
        PMF + "variables: {cv: 'distance(0, 1)', range: [0.2, 0.9]}\nregion_a: [0.2, 0.3]\nregion_b: 0.5:0.6",
    ],
)
def test_the_schema_takes_a_protocol_as_written_and_as_a_run_stores_it(text):
    EDITOR.validate(yaml.safe_load(text))
    EDITOR.validate(yaml.safe_load(protocol_text(protocol_from(parse_protocol(text, "protocol")))))


@pytest.mark.parametrize(
    "section", ["molecules/", "[a.sdf, b/]", "{budget: 8 h, experimental: measured.csv}"]
)
def test_the_schema_takes_a_campaign_without_its_molecule(section):
    EDITOR.validate(yaml.safe_load(f"job: hydration\ncampaign: {section}"))


@pytest.mark.parametrize(
    "text",
    [
        "molecules: a.top",
        "job: hydratoin",
        HYDRATION + "temprature: 300 K",
        HYDRATION + "dynamics: {timstep: 2 fs}",
        HYDRATION + "campaign: {inputs: a/, budjet: 8 h}",
        HYDRATION + "walkers: {count: 8}",
        HYDRATION + "time: 2",
        HYDRATION + "time: '2.5'",
        HYDRATION + "compute: {platform: Metal}",
        HYDRATION + "compute: {workers: 0}",
        "job: hydration\nmolecules: [a.top, {path: b.top, solut: resname LIG}]",
        PMF + "variables: {cv: 'distance(0, 1)', window: 8}",
    ],
)
def test_the_schema_refuses_mistakes(text):
    assert not EDITOR.is_valid(yaml.safe_load(text))
