import json
import shlex
import shutil
import tarfile
from html.parser import HTMLParser
from pathlib import Path

import ladder_cases as cases
import numpy as np
import pytest
from PIL import Image
from support.browser import CHROMIUM, open_browser
from support.molecular import ALANINE, METHANE
from support.runs import tiny_protocol, tree

import openmm_tss
from openmm_tss.campaigns.display import campaign_page
from openmm_tss.campaigns.result import CampaignResult, EntryResult
from openmm_tss.cli.main import main
from openmm_tss.report import page, writing
from openmm_tss.runs.result import Finding
from openmm_tss.store.writer import RunWriter
from openmm_tss.tables.agreement import Agreement, Point, Statistic

pytestmark = pytest.mark.usefixtures("no_pictures")
MARKUP = """<img src=x onerror="document.title='hit'"> $\\frac{a$ {{7*7}} 水 &amp;"""
LADDER = ["Estimate against time", "Rung traces", "Visits against target", "Round trips", "Overlap"]


class Read(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.plots, self.by_class, self.text, self._class = [], {}, "", None
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self._class = dict(attributes).get("class")
        self.plots += [dict(attributes).get("alt")] * (tag == "img")

    def handle_data(self, data):
        self.text += data
        self.by_class.setdefault(self._class, data)


def command(*arguments):
    with pytest.raises(SystemExit) as ending:
        main(list(map(str, arguments)))
    return ending.value.code


@pytest.fixture(autouse=True)
def with_reports(monkeypatch):
    monkeypatch.delenv(writing.SWITCH)


@pytest.fixture
def undrawn(monkeypatch):
    monkeypatch.setattr(page, "picture_of", lambda figure, kind: b"")


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    directory = tmp_path_factory.mktemp("stored")
    for version in (1, 2):
        with tarfile.open(Path(__file__).parents[1] / f"store/formats/format-{version}.tar.xz") as archive:
            archive.extraction_filter = getattr(tarfile, "data_filter", None)  # From Python 3.11.4.
            archive.extractall(directory / str(version))
    return directory


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    if CHROMIUM is None:
        pytest.skip("Chromium is not installed")
    with open_browser(tmp_path_factory.mktemp("profile")) as opened:
        yield opened


@pytest.mark.parametrize(
    ("name", "plots", "said", "unsaid"),
    [
        ("1/run", LADDER, ["Times Square", "Beutler", "Essmann", "barostat at 1 atm"], ["Tan,", "Huber"]),
        ("2/sams", LADDER, ["Z. Tan", "Shirts"], ["Times Square"]),
        (
            "2/tempering",
            LADDER,
            ["temperatures from 298.15 to 500 K"],
            ["Beutler", "Essmann", "Carlo barostat"],
        ),
        (
            "2/umbrella_ladder",
            ["Free energy", "The PMF against time", "Histograms", "Overlap"],
            ["Torrie"],
            ["Thiede"],
        ),
        ("2/pmf", ["Free energy", "The PMF against time", "Histograms"], ["Thiede"], ["Shirts"]),
        ("2/ensemble", ["Flux", "Estimate against time", "Bin populations"], ["Huber"], ["Guyader"]),
        ("2/splitting", ["Where the walkers were"], ["Guyader"], ["Huber"]),
    ],
)
def test_a_stored_run_gets_its_own_answer_plots_and_methods(stored, tmp_path, name, plots, said, unsaid):
    before = tree(stored / name)
    assert command("report", stored / name, "-o", tmp_path / "page.html") == 0
    read, result = Read(tmp_path / "page.html"), json.loads(before[Path("result.json")])
    assert tree(stored / name) == before and set(plots) <= set(read.plots)
    assert all(each in read.text for each in said) and not any(each in read.text for each in unsaid)
    assert ("Not converged: do not quote" in read.text) == (not result["converged"])
    for found in result["results"][:1]:
        shown = [float(word.replace(",", "")) for word in read.by_class["value"].split()[:3:2]]
        assert shown == pytest.approx([found["value"], found["error"]], abs=0.06 * found["error"])


def test_the_advice_is_a_command_that_works_and_a_live_run_is_told_apart(tmp_path, undrawn, capsys):
    directory = tmp_path / "it's $HOME; a run"
    first = openmm_tss.run(cases.tempering(tmp_path, time="4 ps", target_error="0.001 kT"), directory)
    read = Read(directory / "report.html")
    assert not first.converged and first.warnings[0] in read.text
    program, *arguments = shlex.split(read.by_class["command"])
    assert (program, command(*arguments)) == ("openmm-tss", 0)
    assert f"report: {directory / 'report.html'}" in capsys.readouterr().out
    assert openmm_tss.analyze(directory).steps == 2 * first.steps
    assert "target_error: 0.001" in Read(directory / "report.html").text

    with RunWriter.reopen(directory) as writer:
        writer.amend_record(0, finished=False, checkpoint=None, samples=(), frames=())
        assert command("report", directory) == 0
        read = Read(directory / "report.html")
        assert "Still running" in read.text and read.by_class["value"] == "no estimate yet"
    assert command("report", directory) == 0
    assert shlex.split(Read(directory / "report.html").by_class["command"])[1:] == ["resume", str(directory)]


def test_a_report_that_fails_or_is_switched_off_costs_nothing(tmp_path, monkeypatch, caplog, undrawn):
    directory = tmp_path / "run"
    openmm_tss.run(cases.tempering(tmp_path, time="2 ps"), directory)
    assert (directory / "report.html").exists()
    monkeypatch.setattr(page.Page, "html", lambda self: 1 / 0)
    assert openmm_tss.resume(directory, time="4 ps").finished and "No report was made" in caplog.text
    assert (directory / "result.json").exists() and not (directory / "report.html").exists()
    caplog.clear()
    monkeypatch.setenv(writing.SWITCH, "0")
    assert openmm_tss.resume(directory).finished and "No report" not in caplog.text


@pytest.mark.parametrize("kind", ["png", "svg"])
def test_plots_are_saved_as_files(stored, tmp_path, capfd, undrawn, kind):
    assert command("report", stored / "2/pmf", "-o", tmp_path / "a.html", "--plots", kind, "--json") == 0
    plots = list(map(Path, json.loads(capfd.readouterr().out)["plots"]))
    assert len(plots) == 3 and set(plots) == set((tmp_path / "a-plots").glob(f"*.{kind}"))
    assert np.std(Image.open(plots[0])) > 10 if kind == "png" else b"<svg" in plots[0].read_bytes()


def test_a_bad_place_is_named(stored, tmp_path, capfd, undrawn):
    (tmp_path / "file").touch()
    for arguments, words in (
        ([tmp_path], "not a run directory"),
        ([stored / "2/pmf", "-o", stored / "2/pmf/manifest.json"], "must end in .html"),
        ([stored / "2/pmf", "-o", tmp_path / "file/page.html"], "cannot be written"),
    ):
        assert command("report", *arguments) == 2 and words in capfd.readouterr().err


def test_a_surface_from_another_programs_windows(tmp_path):
    rng, lines = np.random.default_rng(1), []
    for index, center in enumerate(np.ndindex(3, 3)):
        np.savetxt(tmp_path / f"{index}.dat", np.c_[np.arange(200), rng.normal(center, 0.7, (200, 2))])
        lines.append(f"{index}.dat {center[0]} {center[1]} 2 2")
    (tmp_path / "meta.txt").write_text("\n".join(lines), "utf-8")
    assert (
        command(
            "emus",
            tmp_path / "meta.txt",
            "--energy-unit",
            "kT",
            "--iterate",
            "--dimensions",
            2,
            "-o",
            tmp_path / "out",
        )
        == 0
    )
    read = Read(tmp_path / "out/report.html")
    assert read.plots == ["Free energy", "Standard error", "Importances", "Histograms"]
    assert "The 9 umbrella windows" in read.text and "Shirts" in read.text


def test_a_cycle_has_a_star_for_each_leg(tmp_path):
    settings = {
        "job": "mutate",
        "structure": ALANINE,
        "residue": 2,
        "to": ["GLY", "SER"],
        "time": "8 ps",
        "system": {"solvent": "implicit"},
        "alchemy": {"rungs_per_edge": 6},
        **{key: tiny_protocol()[key] for key in ("seed", "tss", "dynamics")},
        "compute": {"workers": 1, "platform": "Reference"},
    }
    openmm_tss.run(settings, tmp_path)
    read = Read(tmp_path / "report.html")
    assert read.plots.count("The star") == read.plots.count("Overlap") == 2
    assert "GLY, SER, against ALA2" in read.text and "18 alchemical rungs on a star that joins 3" in read.text


def assert_is_clean(browser, path):
    assert browser.requests() == [path.as_uri()] and browser.complaints() == []
    assert browser.evaluate(
        "[...document.images].every(i => i.naturalWidth > 0 && i.src.startsWith('data:'))"
    )
    assert browser.evaluate("document.images.length > 0 && document.scripts.length == 1")
    assert browser.evaluate("document.documentElement.scrollWidth <= document.documentElement.clientWidth")


def test_a_name_with_markup_stays_text_on_a_phone(stored, tmp_path, browser):
    directory = Path(shutil.copytree(stored / "2/run", tmp_path / "run"))
    with RunWriter.reopen(directory) as writer:
        writer.amend_record(0, name=MARKUP, failure=f"</li><script>alert(1)</script>{'x' * 200}")
    assert command("report", directory) == 0
    browser.open(directory / "report.html", width=360)
    assert browser.evaluate("document.querySelector('h1').textContent") == MARKUP
    assert "<script>alert(1)</script>" in browser.evaluate("document.querySelector('.bad').innerText")
    assert browser.evaluate("document.title").startswith(MARKUP)
    assert_is_clean(browser, directory / "report.html")


def test_a_campaigns_table_sorts_by_number_and_by_name(tmp_path, browser, undrawn, monkeypatch):
    directory, settings = (
        tmp_path / "campaign",
        tiny_protocol(time="0.2 ps", dynamics={"equilibration": "0 ps"}),
    )
    del settings["molecules"]
    openmm_tss.run(settings | {"campaign": {"inputs": [str(METHANE)]}}, directory)
    assert "0 of 1 converged" in Read(directory / "report.html").text

    monkeypatch.undo()
    values = {"mol10": 9.0, MARKUP: -2.0, "empty": None, "mol9": 10.0, "_mol": -11.0}
    findings = [
        Finding(name, "q", value, 0.1, "kcal/mol", "", {}, True, [], 1, 1, 1, {})
        for name, value in values.items()
    ]
    points = [Point(name, value + 3, value, 0.1, True) for name, value in values.items() if value]
    made_up = vars(openmm_tss.analyze(directory)) | {
        "results": findings,
        "entries": [EntryResult(name, "", None, "finished", None, True, 1, [name]) for name in values],
        "experimental": {point.name: point.experimental for point in points},
        "agreement": Agreement("kcal/mol", points, *[Statistic(3.0, None, None)] * 5),
    }
    (path := tmp_path / "page.html").write_bytes(campaign_page(directory, CampaignResult(**made_up)).html())
    browser.open(path, width=360)

    def sorted_by(column):
        browser.evaluate(f"document.querySelectorAll('th button')[{column}].click()")
        return browser.evaluate("[...document.querySelector('tbody').rows].map(r => r.cells[0].textContent)")

    assert sorted_by(1) == ["_mol", MARKUP, "mol10", "mol9", "empty"]
    assert sorted_by(1) == ["mol9", "mol10", MARKUP, "_mol", "empty"]
    assert sorted_by(0)[-3:] == ["empty", "mol9", "mol10"]
    assert_is_clean(browser, path)
