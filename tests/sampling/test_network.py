"""Whole runs of networks, of small ligands in implicit solvent."""

import json
import shutil
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import openmm
import pytest
from openmm import app
from scipy.spatial import KDTree
from scipy.special import logsumexp
from support.molecular import ALANINE, KT, Oracle
from support.runs import export, state_of
from support.series import IMPLICIT, moved, posed, write

import openmm_tss
from openmm_tss.api import page_of, result_in, resume_observed
from openmm_tss.cli.main import main
from openmm_tss.errors import CalculationError, InputError
from openmm_tss.jobs.catalog import stored_protocol
from openmm_tss.kernels.reading import read_nonbonded
from openmm_tss.molecules.solvation.solvent import obc2_force
from openmm_tss.molecules.system.box import with_images
from openmm_tss.network import Measurement, fit_network
from openmm_tss.runs.result import IncompleteError
from openmm_tss.runs.stored_system import stored_model
from openmm_tss.sampling.network import analysis, calculations, rounds
from openmm_tss.sampling.network.ligands import listed_in
from openmm_tss.sampling.network.verdict import Verdict
from openmm_tss.sampling.star.site import Stay
from openmm_tss.store.encoding import decode_snapshot
from openmm_tss.store.reader import StoredRun
from openmm_tss.store.writer import RunWriter

SERIES = "CBr CCl CC"
QUICK = {
    "job": "relative",
    "seed": 1,
    "system": IMPLICIT,
    "alchemy": {"rungs_per_edge": 12},
    "tss": {"move_interval": "0.1 ps"},
    "dynamics": {"friction": "5/ps", "equilibration": "1 ps"},
    "compute": {"workers": 1},
}


@pytest.fixture(scope="module")
def hydrated(tmp_path_factory):
    folder, molecules = tmp_path_factory.mktemp("network"), posed(SERIES)
    for molecule, value in zip(molecules.values(), (1.0, 2.0, 4.0), strict=True):
        molecule.SetProp("measured", str(value))
    protocol = {"ligands": write(folder / "x.sdf", molecules), "time": "0.6 ns"}
    protocol["experimental"] = {"column": "measured", "unit": "kcal/mol"}
    openmm_tss.run(QUICK | protocol, folder / "run")
    return folder / "run"


def implicit_hydration(model):
    """In kcal/mol, by exponential averaging over OpenMM's own dynamics in vacuum."""
    solvated = openmm.XmlSerializer.clone(model.system)
    solvated.addForce(obc2_force(model.system, model.topology))
    dry, wet, works = Oracle(model.system), Oracle(solvated), []
    integrator = openmm.LangevinMiddleIntegrator(298.15, 5.0, 0.001)
    integrator.setRandomNumberSeed(1)
    context = openmm.Context(model.system, integrator, openmm.Platform.getPlatform("Reference"))
    context.setPositions(model.positions)
    for _ in range(300):
        integrator.step(100)
        positions = context.getState(positions=True).getPositions(asNumpy=True)
        works.append((wet(positions)[0] - dry(positions)[0]) / KT)
    return -KT / 4.184 * (logsumexp(-np.array(works)) - np.log(len(works)))


def assert_gives_the_plain_molecules(result, directory):
    stored = StoredRun(directory).calculations
    plain = np.array(
        [implicit_hydration(stored_model(each, ligand["stem"])) for ligand, each in listed_in(stored)]
    )
    values, errors = np.array([(each.value, each.error) for each in result.results]).T
    assert np.ptp(plain) > 20 * errors.max() > 0
    # The reference has an error of its own, of about 0.01.
    assert (np.abs(values - (plain - plain[0])) < 3 * np.hypot(errors, 0.01)).all()


def test_a_cycle_with_changes_of_element_gives_the_plain_molecules_and_closes(hydrated):
    result = result_in(hydrated, compare=True)
    network, legs = result.network, result.results[0].diagnostics["legs"]
    assert [each.name for each in result.results] == SERIES.split() and result.converged and result.finished
    assert_gives_the_plain_molecules(result, hydrated)
    assert {edge["heavy_atoms_changed"] for edge in network["edges"]} == {0} and len(network["cycles"]) == 1
    assert abs(network["cycles"][0]["closure"]) < 3 * network["cycles"][0]["error"]
    assert [leg["simulated_ns"] for leg in legs.values()] == [0.6, 0.6]
    for each in result.results:
        assert each.estimates["pymbar"]["value"] == pytest.approx(each.value, abs=2 * each.error)
    # Two ways lead to each ligand, so its error is below that of its own edge.
    assert all(
        pair["error"] < edge["error"]
        for pair in result.pairs
        for edge in network["edges"]
        if {pair["first"], pair["second"]} == {edge["from"], edge["to"]}
    )


def test_experiment_is_compared_after_centring_and_can_be_replaced(hydrated, tmp_path, capsys):
    run = shutil.copytree(hydrated, tmp_path / "run")
    values = np.array([each.value for each in result_in(run).results])
    assert result_in(run).network["agreement"]["rmse"]["value"] == pytest.approx((values - (1, 2, 4)).std())
    rows = "".join(
        f"{name},{4.184 * (value - 7)}\n" for name, value in zip(SERIES.split(), values, strict=True)
    )
    (tmp_path / "new.csv").write_text(f"name,measured\n{rows}", "utf-8")
    with pytest.raises(SystemExit, match="0"):
        main(
            [
                "resume",
                str(run),
                "--experimental",
                str(tmp_path / "new.csv"),
                "--experimental-unit",
                "kJ/mol",
                "--json",
            ]
        )
    agreement = json.loads(capsys.readouterr().out)["network"]["agreement"]
    assert agreement["rmse"]["value"] == pytest.approx(0, abs=1e-9) and agreement["kendall"]["value"] == 1


def test_the_report_opens_with_the_ranked_ligands_and_the_tables_are_exported(hydrated, tmp_path):
    page, result = page_of(hydrated), result_in(hydrated)
    ranked = [each.name for each in sorted(result.results, key=lambda each: each.value)]
    assert [card.label for card in page.cards] == [f"{rank}. {name}" for rank, name in enumerate(ranked, 1)]
    assert [section.title for section in page.sections[:3]] == [
        "Against experiment",
        "The network",
        "Mappings",
    ]
    assert len(page.sections[2].drawings) == 3 and page.html().count(b"data:image/svg+xml") > 8
    export(hydrated, "csv", tmp_path / "csv")
    for name in ("pairs", "ligands", "edges"):
        assert len((tmp_path / "csv" / f"{name}.csv").read_text("utf-8").splitlines()) == 4


def test_a_cycle_that_does_not_close_widens_the_errors_and_names_its_edges(hydrated, monkeypatch):
    sound, real = result_in(hydrated), analysis.star_analysis.examine

    def biased(protocol, stored, compare):
        found = real(protocol, stored, compare)
        for estimate in (
            found.findings[0].estimates.values() if stored.record.name == "star 2, vacuum" else ()
        ):
            estimate["value"] += 3.0
        return found

    monkeypatch.setattr(analysis.star_analysis, "examine", biased)
    result = result_in(hydrated)
    (warning,) = (text for text in result.warnings if "Cycles do not close" in text)
    assert not result.converged and all(f"(star {number})" in warning for number in (1, 2, 3))
    for before, after in zip(sound.results[1:], result.results[1:], strict=True):
        assert after.error > 5 * before.error and abs(after.value - before.value) < 2 * after.error


def test_ligands_join_later_and_nothing_is_run_again(hydrated, tmp_path):
    run, molecules = shutil.copytree(hydrated, tmp_path / "run"), posed(f"{SERIES} CS")
    before = StoredRun(run).manifest.calculations
    molecules["CBr"].SetProp("_Name", "CC")
    with pytest.raises(InputError, match=r"record 1 \(CC\).*another molecule"):
        openmm_tss.resume(run, add=write(tmp_path / "wrong.sdf", molecules))
    assert StoredRun(run).manifest.calculations == before
    molecules["CBr"].SetProp("_Name", "CBr")
    molecules["CS"].SetProp("measured", "5")
    result = openmm_tss.resume(run, add=write(tmp_path / "more.sdf", molecules))
    assert [each.name for each in result.results] == [*SERIES.split(), "CS"] and result.finished
    assert_gives_the_plain_molecules(result, run)
    assert len(result.network["cycles"]) == 2 and result.network["agreement"]["count"] == 4
    for old, new in zip(before, StoredRun(run).manifest.calculations, strict=False):
        assert new.files == old.files and new.samples[: len(old.samples)] == old.samples
    assert openmm_tss.resume(run, add=tmp_path / "more.sdf").steps == result.steps


@pytest.fixture
def in_short_rounds(tmp_path, monkeypatch):
    monkeypatch.setattr(rounds, "_PILOT_PER_TIP", 2.0)
    return QUICK | {"ligands": write(tmp_path / "x.sdf", posed(SERIES)), "time": "60 ps"}


class Killed(BaseException):
    pass


def test_a_run_that_is_killed_at_any_change_of_its_manifest_or_spread_over_teams_has_the_same_digits(
    in_short_rounds, tmp_path, monkeypatch
):
    real, allotments = RunWriter.amend, set()

    def amend(writer, **changes):
        real(writer, **changes)
        if writer.manifest.commit == 1 and not (tmp_path / "killed").exists():
            for name in ("killed", "teams"):
                shutil.copytree(writer.directory, tmp_path / name)
        allotments.add(writer.manifest.calculations[0].allotted)
        if writer.directory.name == "killed" and "provenance" not in changes:
            raise Killed

    monkeypatch.setattr(RunWriter, "amend", amend)
    openmm_tss.run(in_short_rounds, tmp_path / "whole")
    whole = state_of(tmp_path / "whole")
    assert len(allotments) > 2
    for kills in range(99):  # noqa: B007
        with suppress(Killed):
            openmm_tss.resume(tmp_path / "killed")
            break
    assert kills > 12 and state_of(tmp_path / "killed") == whole
    resume_observed(tmp_path / "teams", {"compute.workers": (4, "test")}, lambda progress: None)
    assert StoredRun(tmp_path / "teams").manifest.provenance[-1]["workers"] == 4
    assert state_of(tmp_path / "teams") == whole


def test_a_failed_star_costs_only_itself_and_gets_another_try(in_short_rounds, tmp_path, monkeypatch):
    real = calculations.LegCalculation.advance

    def advance(leg, pool):
        if leg.progress().name == "star 2, implicit":
            raise CalculationError("It blew up.")
        real(leg, pool)

    with (
        monkeypatch.context() as patch,
        pytest.raises(IncompleteError, match="star 2, implicit: It blew") as stop,
    ):
        patch.setattr(calculations.LegCalculation, "advance", advance)
        openmm_tss.run(in_short_rounds, tmp_path / "run")
    result = stop.value.result
    assert all(each.value is not None for each in result.results) and not result.network["cycles"]
    assert "failed, and is left out of the fit" in result.warnings[0] and 0.11 < result.simulated_ns < 0.12
    result = openmm_tss.resume(tmp_path / "run", time="90 ps")
    assert result.finished and len(result.network["cycles"]) == 1


def test_a_ligand_that_does_not_bind_is_held_and_the_result_says_so(tmp_path):
    protocol = {
        "ligands": write(tmp_path / "x.sdf", posed("CBr CCl")),
        "receptor": str(ALANINE),
        "time": "0.15 ns",
    }
    result = openmm_tss.run(QUICK | protocol, tmp_path / "run")
    assert not result.converged and any("does not stay in its site" in text for text in result.warnings)
    bound = StoredRun(tmp_path / "run").calculations[-1]
    distances = np.concatenate([chunk["site_distance"] for chunk in bound.sample_chunks()])
    assert 0 < distances.max() - bound.record.facts["site"]["radius"] < 0.2


def test_stars_start_from_the_one_equilibrated_receptor_with_room_and_ions_of_their_own(tmp_path):
    molecules = posed("CC CCC CC(=O)[O-]")
    system = {"charges": "file", "cutoff": "0.6 nm", "image_gap": "0.9 nm"}
    protocol = {"ligands": write(tmp_path / "x.sdf", molecules), "receptor": str(ALANINE), "system": system}
    protocol |= {"time": "1.2 ps", "dynamics": {"equilibration": "0.4 ps"}}
    openmm_tss.run(QUICK | protocol, run := tmp_path / "run")
    large = posed("CC CCCCCCCc1ccccc1 CCN")
    moved(large["CCN"], (0, 0, 30))
    result = openmm_tss.resume(run, add=write(tmp_path / "more.sdf", large))
    assert [each["name"] for each in result.network["left_out"]] == ["CCN"] and len(result.results) == 4
    assert not any("blew up" in text for text in result.warnings)
    assert openmm_tss.resume(run, add=tmp_path / "more.sdf").steps == result.steps
    stored = StoredRun(run)
    receptor, size = stored.calculations[0], stored.calculations[0].record.facts["receptor"]["atoms"]
    moves = []
    for leg in (each for each in stored.calculations if each.record.facts.get("leg") == "bound"):
        leg.checkpoint, facts = None, leg.record.facts
        starts = calculations.LegCalculation(stored_protocol(stored), leg)._first_snapshots(
            decode_snapshot(leg.file("start.npz"))
        )
        for replica, start in enumerate(starts):
            positions, equilibrated = start["positions"], receptor.checkpoint[f"replica{replica}.positions"]
            moves.append((positions[:size] != equilibrated[:size]).any(axis=1).sum())
            oxygens = with_images(positions[22:size:3], start["box"], 0.3)[0]
            ligands = positions[facts["site"]["heavy_atoms"]] @ np.linalg.inv(start["box"]) % 1 @ start["box"]
            assert KDTree(oxygens).query(ligands)[0].min() > 0.2
    assert min(moves) <= 3 < max(moves) < 60


def test_a_partner_that_drifts_is_held_too(tmp_path):
    lines = [line for line in ALANINE.read_text("utf-8").splitlines() if line.startswith(("ATOM", "HETATM"))]
    beside = [f"{line[:21]}B{line[22:46]}{float(line[46:54]) + 5.5:8.3f}{line[54:]}" for line in lines]
    (tmp_path / "two.pdb").write_text("\n".join([*lines, "TER", *beside, "END"]), "utf-8")
    protocol = {"job": "mutate", "structure": tmp_path / "two.pdb", "to": "GLY", "partner": "chainid 0"}
    protocol |= {
        "residue": "B:2",
        "system": {"solvent": "implicit"},
        "time": "0.15 ns",
        "temperature": "500 K",
    }
    result = openmm_tss.run(QUICK | protocol | {"dynamics": {"timestep": "3 fs"}}, tmp_path / "run")
    assert not result.converged and any("does not stay in its site" in text for text in result.warnings)


def test_a_value_that_passes_through_a_ligand_that_left_is_not_trusted():
    def star(number, names):
        stays = [(name, Stay(0.3 * (name == "B"), 0.0, 0.1), 0.5) for name in names]
        return SimpleNamespace(number=number, names=names, failure=None, is_sampled=True, stays=lambda: stays)

    pairs = [[0, 1], [1, 2], [0, 3]]
    fit = fit_network(4, [Measurement(np.array(pair), np.arange(2.0), 1 - np.eye(2)) for pair in pairs])
    verdict = Verdict(
        list("ABCD"), [star(n, ["ABCD"[each] for each in pair]) for n, pair in enumerate(pairs)], fit
    )
    assert [verdict.trusts(ligand) for ligand in range(4)] == [False, False, False, True]
    assert "in doubt" in verdict.about("C")[0] and not verdict.about("D")


def test_a_supplied_box_with_too_few_ions_keeps_its_atoms_in_step_with_every_star(tmp_path):
    files = ["amber14-all.xml", "amber14/tip3p.xml"]
    box = app.Modeller((pdb := app.PDBFile(str(ALANINE))).topology, pdb.positions)
    box.addSolvent(
        app.ForceField(*files), boxSize=openmm.Vec3(2.2, 2.2, 2.2), ionicStrength=0.15 * openmm.unit.molar
    )
    with (tmp_path / "box.pdb").open("w") as file:
        app.PDBFile.writeFile(box.topology, box.positions, file)
    protocol = {
        "ligands": write(tmp_path / "x.sdf", posed("CP(=O)([O-])[O-] OP(=O)([O-])[O-]")),
        "time": "0.4 ps",
    }
    protocol |= {
        "receptor": {"path": tmp_path / "box.pdb", "forcefields": files},
        "dynamics": {"equilibration": "0 ps"},
    }
    system = {"charges": "file", "cutoff": "0.6 nm", "image_gap": "0.9 nm"}
    openmm_tss.run(QUICK | protocol | {"system": system}, tmp_path / "run")
    receptor, _, bound = StoredRun(tmp_path / "run").calculations
    assert len(receptor.checkpoint["replica0.positions"]) == receptor.record.facts["receptor"]["atoms"] + 8
    assert len(bound.record.facts["removed_ions"]) == 1
    system, positions = (
        openmm.XmlSerializer.deserialize(bound.file("system.xml").decode()),
        bound.checkpoint,
    )
    assert read_nonbonded(system).base_charges.sum() == pytest.approx(0, abs=1e-4)
    assert (
        np.abs(positions["replica0.positions"][:22] - receptor.checkpoint["replica0.positions"][:22]).max()
        < 0.3
    )


def test_a_campaign_of_series_can_be_planned(tmp_path, capsys):
    write(tmp_path / "x.sdf", posed(SERIES))
    flags = ["--job", "relative", "--charges", "file", "--solvent", "implicit", "--dry-run", "--json"]
    with pytest.raises(SystemExit, match="0"):
        main(["campaign", str(tmp_path / "x.sdf"), *flags, "-o", str(tmp_path / "out")])
    planned = json.loads(capsys.readouterr().out)
    assert planned["estimate"]["seconds"] > 0 and len(planned["plan"]["edges"]) == 3
