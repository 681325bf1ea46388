import csv
import json
import shutil
import threading
from pathlib import Path

import pytest
import yaml
from support.molecular import ALANINE, ETHANOL, METHANE
from support.runs import TINY_FLAGS, tiny_protocol, tree

import openmm_tss
from openmm_tss.campaigns import allocation, dispatch, forecast, slices
from openmm_tss.store.writer import RunWriter
from openmm_tss.workers.pool import WorkerLostError

SHORT = [*TINY_FLAGS, "--set", "dynamics.equilibration=0ps", "--workers", "1", "--platform", "cpu"]


@pytest.fixture
def put_in_folder(tmp_path):
    def put(name, source=METHANE):
        (tmp_path / "in").mkdir(exist_ok=True)
        for suffix in (".prmtop", ".inpcrd"):
            shutil.copy(source.with_suffix(suffix), tmp_path / "in" / f"{name}{suffix}")

    return put


def rows_of(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return {row["name"]: row for row in csv.DictReader(file)}


def test_a_folder_with_a_corrupt_file_then_mended_changed_and_extended(command, put_in_folder):
    for name in ("good", "broken"):
        put_in_folder(name)
    Path("in/broken.prmtop").write_bytes(METHANE.read_bytes()[:1500])
    output = command("hydration", "in", *SHORT, "--time", "1ps", "-o", "c", status=1)
    assert "1 of 2 entries failed. broken:" in output.err and "1 failed, 1 finished" in output.out
    assert output.err.index("broken: failed") < output.err.index("preparing")
    status = json.loads(command("status", "c", "--json").out)
    assert (status["state"], status["converged"], status["steps"]) == ("failed", False, 250)
    assert [each["name"] for each in status["results"]] == ["good"]
    assert (
        "cut short" in status["failures"][0]["cause"]
        and "cut short" in rows_of("c/results.csv")["broken"]["remarks"]
    )
    assert "already here" in command("hydration", "in", "-o", "c", status=2).err

    good = tree(Path("c/runs/0002"))
    put_in_folder("broken")
    mended = json.loads(command("resume", "c", "--json").out)
    assert mended == json.loads(Path("c/result.json").read_text("utf-8"))
    assert mended == json.loads(command("analyze", "c", "--json").out)
    assert (mended["steps"], mended["failures"], tree(Path("c/runs/0002"))) == (500, [], good)

    put_in_folder("good", ETHANOL)
    assert "good: its input has changed" in command("resume", "c").err
    assert rows_of("c/results.csv")["good"]["run"] == "runs/0003" and tree(Path("c/runs/0002")) == good
    coordinates = Path("in/broken.inpcrd")
    coordinates.write_bytes(b"Another title" + coordinates.read_bytes())
    assert "broken: its input has changed" in command("resume", "c").err

    Path("in").rename("moved")
    extended = json.loads(command("resume", "c", "--time", "2ps", "--json").out)
    assert [entry["simulated_ns"] for entry in extended["entries"]] == [0.002, 0.002]
    command("export", "c", "--format", "csv")
    assert Path("c/csv/results.csv").read_bytes() == Path("c/results.csv").read_bytes()


def test_the_run_of_a_spoilt_file_is_kept_and_never_passes_for_a_new_molecules(command, put_in_folder):
    for name in ("a", "b"):
        put_in_folder(name)
    command("campaign", "in", *SHORT, "--time", "0.2ps", "-o", "c")
    Path("in/b.prmtop").write_bytes(b"spoilt")
    command("resume", "c", status=1)
    Path("in/b.prmtop").unlink()
    command("resume", "c")
    put_in_folder("new", ETHANOL)
    entries = json.loads(command("resume", "c", "--json").out)["entries"]
    assert {entry["name"]: entry["run"][-1] for entry in entries} == {"a": "1", "b": "2", "new": "3"}


def test_names_stay_text_and_rows_set_their_own_settings(command, put_in_folder, tmp_path):
    put_in_folder("m")
    rows = ["=1+1;m.prmtop;310,5;2", "../x;m.prmtop;;-1,5", "cold;m.prmtop;5;0", "$\\frac$;;;1"]
    Path("in/t.csv").write_text("\n".join(["name;file;temperature (K);exp (kcal/mol)", *rows]), "utf-16")
    result = json.loads(command("campaign", "in/t.csv", *SHORT, "--time", "1ps", "--json", status=1).out)
    assert result["experimental"] == {"=1+1": 2, "../x": -1.5}
    causes = [failure["cause"] for failure in result["failures"]]
    assert "t.csv, line 4: temperature" in causes[0] and "line 5: there is no 'file'" in causes[1]
    assert list(rows_of("t-hydration/results.csv")) == ["'=1+1", "../x", "cold", "$\\frac$"]
    assert {path.name for path in tmp_path.iterdir()} == {"in", "t-hydration"}
    used = [
        yaml.safe_load(path.read_bytes()) for path in sorted(Path("t-hydration/runs").glob("*/protocol.yaml"))
    ]
    assert [each["temperature"] for each in used] == ["310.5 K", "298.15 K"] and used[0]["seed"] != used[1][
        "seed"
    ]

    Path("in/t.csv").write_text("name;file;exp (kcal/mol)\nrenamed;m.prmtop;-1,5", "utf-8")
    assert json.loads(command("resume", "t-hydration", "--json").out)["experimental"] == {"renamed": -1.5}


def test_a_worker_takes_up_the_next_entry_while_the_last_is_analysed(put_in_folder, tmp_path, monkeypatch):
    for name in ("first", "second"):
        put_in_folder(name)
    real_advance, real_publish, begun, overlapped = dispatch.advance_run, slices.publish_result, [], []
    both_begun = threading.Event()

    def advance(*arguments):
        begun.append(None)
        if len(begun) == 2:
            both_begun.set()
        return real_advance(*arguments)

    def publish(*arguments):
        overlapped.append(both_begun.wait(20))
        return real_publish(*arguments)

    monkeypatch.setattr(dispatch, "advance_run", advance)
    monkeypatch.setattr(slices, "publish_result", publish)
    protocol = tiny_protocol(molecules=None, campaign={"inputs": str(tmp_path / "in")}, time="0.4 ps")
    assert openmm_tss.run(protocol, tmp_path / "c").finished and overlapped == [True, True]


def test_a_budget_goes_to_the_largest_error_and_slices_change_nothing(put_in_folder, tmp_path, monkeypatch):
    for name in ("calm", "noisy"):
        put_in_folder(name)
    real = dispatch.advance_run

    def with_scripted_error(*arguments):
        summary = real(*arguments)
        noise = {"calm": 1, "noisy": 100}[summary.findings[0].name]
        return summary.model_copy(update={"converged": True, "excess": noise / summary.steps**0.5})

    monkeypatch.setattr(dispatch, "advance_run", with_scripted_error)
    monkeypatch.setattr(allocation, "SHORTEST_SLICE", 1.0)
    campaign = {"inputs": str(tmp_path / "in"), "budget": "4 ps"}
    protocol = tiny_protocol(molecules=None, campaign=campaign, time="1 ns", target_error="0.001 kcal/mol")
    result = openmm_tss.run(protocol, tmp_path / "c")
    assert [entry.simulated_ns for entry in result.entries] == [0.001, 0.003]
    assert result.finished and result.budget_spent and "budget of 4 ps ended" in result.warnings[0]
    assert openmm_tss.resume(tmp_path / "c").steps == result.steps
    result = openmm_tss.resume(tmp_path / "c", budget="5 ps")
    assert [entry.simulated_ns for entry in result.entries] == [0.001, 0.004]
    assert openmm_tss.resume(tmp_path / "c", budget="0.001 s").steps == result.steps

    sliced = tmp_path / "c" / "runs" / "0002"
    whole = yaml.safe_load((sliced / "protocol.yaml").read_bytes()) | {"time": "4 ps", "target_error": None}
    assert openmm_tss.run(whole, tmp_path / "whole").results == openmm_tss.analyze(sliced).results


@pytest.mark.parametrize(
    ("error", "cause"), [(WorkerLostError("It died."), "5 times in a row"), (KeyError("odd"), "unforeseen")]
)
def test_an_entry_that_breaks_in_any_way_spares_the_others(command, put_in_folder, monkeypatch, error, cause):
    for name in ("a", "b"):
        put_in_folder(name)
    real = RunWriter.commit

    def commit(writer, *arguments, **changes):
        if writer.directory.name == "0001":
            raise error
        real(writer, *arguments, **changes)

    monkeypatch.setattr(RunWriter, "commit", commit)
    flags = [*SHORT, "--time", "0.2ps", "--set", "compute.commit_interval=0s", "--json"]
    first, second = json.loads(command("campaign", "in", *flags, status=1).out)["entries"]
    assert cause in first["failure"] and second["state"] == "finished"


def test_a_dry_run_measures_and_writes_nothing(command, put_in_folder, tmp_path, monkeypatch):
    monkeypatch.setattr(forecast, "_MEASURING", 0.1)
    for name in ("a", "b", "empty"):
        put_in_folder(name)
    Path("in/empty.prmtop").write_bytes(b"")
    before = tree(tmp_path)
    plan = json.loads(command("hydration", "in", *SHORT, "--time", "3ns", "--dry-run", "--json").out)
    assert [bool(entry["failure"]) for entry in plan["entries"]] == [False, False, True]
    assert plan["estimate"]["seconds"] == pytest.approx(6 * 86400 / plan["estimate"]["ns_per_day"], rel=0.2)
    assert tree(tmp_path) == before and not Path("in-hydration").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--set", "temprature=300K"], "Did you mean 'temperature'"),
        (["--budget", "5"], "--budget: campaign.budget"),
        (["--job", "hydratoin"], "Did you mean 'hydration'"),
        (["--job", "pmf"], "'variables' is required"),
        (["--experimental", "none.csv"], "no such file"),
    ],
)
def test_a_fault_that_all_entries_share_is_bad_input(command, put_in_folder, flags, message):
    put_in_folder("a")
    assert message in command("campaign", "in", "-o", "c", *flags, status=2).err
    assert not Path("c").exists()


def test_a_job_with_legs_from_a_template(command):
    template = {"job": "mutate", "structure": str(ALANINE), "residue": 2, "system": {"solvent": "implicit"}}
    Path("template.yaml").write_text(yaml.safe_dump(template), "utf-8")
    Path("t.csv").write_text("name,to\nsmall,GLY\n", "utf-8")
    flags = ["--protocol", "template.yaml", "--budget", "4ps", "--set", "dynamics.equilibration=0ps"]
    result = json.loads(command("campaign", "t.csv", *flags, "--workers", "1", "--json").out)
    legs = json.loads(Path("t-mutate/runs/0001/manifest.json").read_text("utf-8"))["calculations"]
    assert len(legs) == 2 and all(leg["samples"] for leg in legs)
    assert result["budget_spent"] and result["results"][0]["name"].startswith("small")


def test_records_keep_their_runs_when_an_sdf_file_is_edited(command, tmp_path, monkeypatch):
    monkeypatch.setenv("OPENMM_TSS_CACHE", str(tmp_path / "cache"))
    chem = pytest.importorskip("rdkit.Chem")
    if not shutil.which("antechamber"):
        pytest.skip("AmberTools is not installed.")

    def record(title, smiles):
        return f"{title}{chem.MolToMolBlock(chem.MolFromSmiles(smiles))}$$$$\n"

    Path("x.sdf").write_text(record("methane", "C") + "torn\n\n\n  3  2\n$$$$\n", "utf-8")
    first = json.loads(command("campaign", "x.sdf", *SHORT, "--time", "0.2ps", "--json", status=1).out)
    assert "record 2 (torn)" in first["failures"][0]["cause"]
    kept = tree(Path("x-hydration/runs/0001"))
    Path("x.sdf").write_text(record("torn", "C") + record("methane", "C"), "utf-8")
    second = json.loads(command("resume", "x-hydration", "--add", "smiles:C", "--json").out)
    assert [found["name"] for found in second["results"]] == ["methane", "torn", "C"]
    assert tree(Path("x-hydration/runs/0001")) == kept
