"""What a hydration run records for pymbar and alchemlyb."""

import csv
import tarfile
from pathlib import Path

import numpy as np
import pytest
from support.cv_systems import GPU_PLATFORMS, backend
from support.molecular import ETHANOL, KT, METHANE, Oracle, small
from support.runs import export, tiny_protocol

import openmm_tss
from openmm_tss.alchemy.decoupling import decouple, decoupling_path
from openmm_tss.alchemy.window_energies import SLOPES, WindowEnergies
from openmm_tss.api import result_in
from openmm_tss.cli.terminal import print_result
from openmm_tss.errors import InputError
from openmm_tss.estimators import windowed_mbar
from openmm_tss.sampling.decoupling import all_rungs as records
from openmm_tss.sampling.ladder.sampler import all_columns
from openmm_tss.store.reader import StoredRun

KCAL = KT / 4.184


@pytest.fixture(scope="module")
def ethanol(tmp_path_factory):
    directory = tmp_path_factory.mktemp("ethanol")
    protocol = tiny_protocol(molecules=[ETHANOL], time="50 ps", compute={"workers": 1, "platform": "CPU"})
    openmm_tss.run(protocol | {"alchemy": {"electrostatic_steps": 4, "steric_steps": 10}}, directory)
    return StoredRun(directory)


@pytest.mark.parametrize("form", ["beutler", "linear"])
def test_slopes_are_those_of_the_reference_platform(form):
    original, solute, state = small(box_shape="cube")
    system, rungs = decouple(original, solute, form), decoupling_path(2, 2)
    energies, oracle = WindowEnergies(system, rungs), Oracle(system)
    for index in (0, 2, 3, 4):
        expected = []
        for name in SLOPES:
            nudged = (rungs[index] | {name: rungs[index][name] + step} for step in (-1e-4, 1e-4))
            below, above = (oracle(state["positions"], state["box"], **each)[0] for each in nudged)
            expected.append((above - below) / 2e-4)
        assert energies.with_slopes(state["positions"], state["box"], index)[1] == pytest.approx(
            expected, rel=1e-3, abs=0.02
        )


def test_the_record_holds_the_samplers_own_energies_and_no_infinities(ethanol):
    (stored,) = ethanol.calculations
    rows, samples = records.PathRecord(stored).since(0), all_columns(stored)
    order = np.lexsort((samples["cycle"], samples["replica"]))
    seen = samples["reduced_potentials"][order]
    assert np.array_equal(rows["rung"], samples["rung"][order])
    assert np.isinf(seen).any() and np.isfinite(rows["reduced_potentials"]).all()
    assert rows["reduced_potentials"][np.isfinite(seen)] == pytest.approx(seen[np.isfinite(seen)], abs=1e-6)


def test_pymbar_agrees_on_fewer_samples_and_the_table_shows_it(ethanol, capsys):
    result = result_in(ethanol.directory, compare=True)
    (found,) = result.results
    theirs, details = found.estimates["pymbar"], found.diagnostics["pymbar"]
    assert theirs["value"] < 0 and theirs["value"] == pytest.approx(found.value, abs=3 * theirs["error"])
    # Our own error also allows for slow motion, which in so short a run is anything. pymbar's does not.
    rows = records.PathRecord(ethanol.calculations[0]).since(int(0.19 * 250))
    rungs, windows = np.arange(rows["reduced_potentials"].shape[1]), np.zeros_like(rows["rung"])
    fit = windowed_mbar([rungs], windows, rows["rung"], rows["reduced_potentials"], rows["replica"])
    independent = KCAL * fit.independent_errors(rungs[:1], rungs[-1:])[0]
    assert 0.4 < theirs["error"] / (independent * details["statistical_inefficiency"] ** 0.5) < 2.5
    assert details["samples"] < details["recorded"] == 2 * (250 - int(0.19 * 250))
    print_result(result, json=False)
    assert sum("±" in line for line in capsys.readouterr().out.splitlines() if line.startswith("    ")) == 3


def test_alchemlyb_takes_the_export_unchanged(ethanol, tmp_path):
    import pandas as pd
    from alchemlyb.estimators import BAR, MBAR, TI
    from alchemlyb.parsing import parquet
    from alchemlyb.preprocessing import decorrelate_u_nk

    (found,) = result_in(ethanol.directory).results
    paths = export(ethanol.directory, "alchemlyb", tmp_path / "out"), tmp_path / "out" / "dHdl.parquet"
    parsed = parquet.extract_u_nk(str(paths[0]), 298.15), parquet.extract_dHdl(str(paths[1]), 298.15)
    for u_nk, dhdl in (parsed, map(pd.read_parquet, paths)):
        assert u_nk.attrs == dhdl.attrs == {"temperature": 298.15, "energy_unit": "kT"}
        assert u_nk.index.names == ["time", "fep-lambda"] and u_nk.index.equals(dhdl.index)
        assert list(u_nk.columns) == sorted(u_nk.columns) and list(u_nk.columns[[0, -1]]) == [0, 1]
        fits = MBAR().fit(u_nk), BAR().fit(u_nk), TI().fit(dhdl)
        mbar, bar, ti = (KCAL * fit.delta_f_.iloc[0, -1] for fit in fits)
        assert mbar == pytest.approx(found.value, abs=1e-3)  # One window, so the same samples and energies.
        assert [bar, ti] == pytest.approx([mbar, mbar], abs=found.error)
    # The energy is quadratic in the charges, so a central difference is exact.
    below, middle, above = u_nk.columns[-4:-1]
    halfway = u_nk.index.get_level_values("fep-lambda") == middle
    slopes = (u_nk[above] - u_nk[below]) * 14 / 2
    assert dhdl["fep"][halfway].to_numpy() == pytest.approx(slopes[halfway].to_numpy(), abs=1e-8)
    assert 0 < len(decorrelate_u_nk(u_nk[halfway])) <= halfway.sum()


def test_several_short_runs_by_sams_are_exported_with_a_warning(tmp_path, caplog):
    protocol = tiny_protocol(
        molecules=[METHANE, METHANE], time="1 ps", sampler="sams", sams={"jump": "local"}
    )
    result = openmm_tss.run(protocol, tmp_path / "run")
    assert result.results[0].estimates.keys() == {"sams", "mbar"}
    export(tmp_path / "run", "alchemlyb", tmp_path / "out")
    assert len(list(tmp_path.glob("out/*/u_nk.parquet"))) == 2 and "rungs have no samples" in caplog.text
    with export(tmp_path / "run", "csv", tmp_path / "csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 64 and (rows[31]["lambda_sterics"], rows[32]["rung"]) == ("0.0", "0")


def test_a_full_record_is_thinned_evenly_across_a_resume(tmp_path, monkeypatch):
    monkeypatch.setattr(records, "MOST_ROWS", 8)
    openmm_tss.run(tiny_protocol(time="1.4 ps"), tmp_path)
    openmm_tss.resume(tmp_path, time="2.6 ps")
    assert (
        records.PathRecord(StoredRun(tmp_path).calculations[0]).since(0)["cycle"].tolist()
        == [0, 4, 8, 12] * 2
    )


def test_a_run_of_format_1_says_what_it_lacks_and_records_once_extended(tmp_path):
    with tarfile.open(Path(__file__).parents[1] / "store" / "formats" / "format-1.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # From Python 3.11.4.
        archive.extractall(tmp_path)
    (found,) = result_in(tmp_path / "run", compare=True).results
    assert found.estimates["pymbar"] == {"value": None, "error": None} and "format 1" in found.warnings[-1]
    with pytest.raises(InputError, match="resume --time"):
        export(tmp_path / "run", "alchemlyb", tmp_path / "out")
    openmm_tss.resume(tmp_path / "run", time="42 ps")
    assert export(tmp_path / "run", "alchemlyb", tmp_path / "out").exists()


@pytest.mark.parametrize("platform", GPU_PLATFORMS)
def test_hydration_runs_on_a_device(tmp_path, platform):
    protocol = tiny_protocol(time="0.08 ps", dynamics={"equilibration": "0 ps"})
    protocol |= {"tss": {"replicas": 1, "move_interval": "0.02 ps", "moves_per_update": 2}}
    protocol["compute"]["platform"] = backend(platform).platform
    result = openmm_tss.run(protocol, tmp_path)
    assert (result.platform, result.steps, result.results[0].diagnostics["retries"]) == (platform, 20, 0)
    slopes = records.PathRecord(StoredRun(tmp_path).calculations[0]).since(0)["slopes"]
    assert np.isfinite(slopes).all() and (slopes[0] != slopes[1]).all()
