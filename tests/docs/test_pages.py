"""What the manual tells its reader to type or to follow exists."""

import inspect
import re

import pytest
import typer
import yaml
from support.manual import FENCED, PAGES, ROOT, blocks, commands, text_of

import openmm_tss
from openmm_tss.campaigns.settings import SECTION, CampaignSettings, frame_of, spell_out
from openmm_tss.cli import running
from openmm_tss.cli.main import app
from openmm_tss.jobs.catalog import PROTOCOLS, protocol_from
from openmm_tss.runs.protocols import parse_protocol
from openmm_tss.settings.section import setting_paths

COMMANDS = typer.main.get_command(app).commands
SETTINGS = {path for model in PROTOCOLS.values() for path in setting_paths(model)}
SETTINGS |= {(SECTION, *path) for path in setting_paths(CampaignSettings)}
each_page = pytest.mark.parametrize("page", PAGES)


def prose(path):
    return FENCED.sub("", path.read_text("utf-8"))


def anchors(path):
    """As GitHub makes them."""
    headings = re.findall(r"^#+ (.*)", prose(path), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(path):
    """The file and the anchor of each link or picture that stays within the project."""
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(path)):
        file, _, anchor = link.partition("#")
        yield (path.parent / file if file else path).resolve(), anchor


@each_page
def test_links_lead_somewhere(page):
    assert not [
        f"{target}#{anchor}"
        for target, anchor in links(PAGES[page])
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]


def test_the_index_lists_every_page():
    index = PAGES["docs/README.md"]
    listed = {target for target, _ in links(index)}
    assert not [page for page, path in PAGES.items() if path != index and path.resolve() not in listed]


def test_every_picture_is_shown_and_small():
    shown = {target for path in PAGES.values() for target, _ in links(path)}
    for picture in ROOT.glob("docs/**/*.png"):
        assert picture.resolve() in shown
        assert picture.stat().st_size < 60_000


@each_page
def test_commands_parse_and_write_valid_protocols(page, monkeypatch, tmp_path):
    """Commands that start from molecules' files go as far as the run, which needs the files."""
    monkeypatch.chdir(tmp_path)
    started = []
    monkeypatch.setattr(running, "_simulate", lambda *arguments: started.append(arguments))
    for name, *words in commands(text_of(page)):
        command = COMMANDS[name]
        if "[--" in " ".join(words):  # A synopsis.
            known = {flag for parameter in command.params for flag in parameter.opts}
            assert set(re.findall(r"--[\w-]+", " ".join(words))) <= known
            continue
        context = command.make_context(name, list(words))
        if name in PROTOCOLS and not {"--draw", "--dry-run", "--experimental"} & set(words):
            started.clear()
            command.invoke(context)
            assert started, words


@each_page
def test_protocols_are_valid(page):
    for text in blocks(text_of(page), "yaml"):
        keys = yaml.safe_load(text).keys()
        if keys == {"distributed"}:  # Dask's own configuration.
            continue
        document = parse_protocol(
            text if "job" in keys else f"job: hydration\nmolecules: a.top\n{text}", page
        )
        if SECTION in keys:
            spell_out(document)
            frame_of(document)
            del document.data[SECTION]
            document.data.setdefault("molecules", "a.top")
        protocol_from(document)


@pytest.mark.parametrize("page", [page for page in PAGES if "run-format" not in page])  # It names arrays.
def test_settings_that_are_named_exist(page):
    sections = {path[0] for path in SETTINGS if len(path) > 1}
    named = re.findall(r"`(?:--set )?([a-z_]+(?:\.[a-z_]+)+)[`=:]", text_of(page))
    keys = {tuple(name.split(".")) for name in named if not name.endswith((".csv", ".json", ".pdb", ".xml"))}
    assert not {key for key in keys if key[0] in sections} - SETTINGS


@each_page
def test_scripts_that_are_named_exist(page):
    scripts = re.findall(r"\btests/[a-z0-9_/]+\.py", text_of(page))
    assert not [path for path in scripts if not (ROOT / path).is_file()]


def test_the_python_page_has_every_public_name_with_its_arguments():
    listed = dict(re.findall(r"^\| `(\w+)(\(.*?\))?` \|", text_of("docs/python.md"), re.MULTILINE))
    assert listed.keys() == set(openmm_tss.__all__)
    for name in filter(listed.get, listed):
        parameters = inspect.signature(getattr(openmm_tss, name)).parameters.values()
        plain = inspect.Signature([each.replace(annotation=each.empty) for each in parameters])
        assert listed[name] == str(plain)


def test_the_validation_page_has_every_script():
    scripts = [*ROOT.glob("tests/validation/*.py"), *ROOT.glob("tests/benchmarks/*.py")]
    runnable = {path.stem for path in scripts if '"__main__"' in path.read_text("utf-8")}
    assert set(re.findall(r"`(\w+)`", text_of("docs/methods/validation.md"))) == runnable
