import ladder_cases as cases
import numpy as np
import pytest
from scipy import special, stats

import openmm_tss
from openmm_tss.jobs.catalog import stored_protocol
from openmm_tss.jobs.tempering.analysis import examine
from openmm_tss.models import GaussianLadder, simulate
from openmm_tss.sampling.ladder import calculation
from openmm_tss.sampling.ladder.mixing import Mixing
from openmm_tss.sampling.ladder.sampler import Earlier, stride_for, thinned
from openmm_tss.sampling.tempering import TemperingCalculation, open_ladder
from openmm_tss.store.reader import StoredRun
from openmm_tss.tss import Coordinator, Samples, TssOptions, analyze, line_graph


def opened(directory):
    stored = StoredRun(directory)
    protocol, (only,) = stored_protocol(stored), stored.calculations
    return protocol, only, Mixing(open_ladder(protocol, only), only)


def test_an_earlier_view_gives_what_the_shorter_run_gave_and_the_mixing_is_the_results(tmp_path):
    (shorter,) = openmm_tss.run(cases.tempering(tmp_path, time="200 ps"), tmp_path / "run").results
    (longer,) = openmm_tss.resume(tmp_path / "run", time="400 ps").results
    protocol, stored, mixing = opened(tmp_path / "run")
    (earlier,) = examine(protocol, Earlier(stored, mixing.columns, mixing.ladder.sampler.cycle, 0.5)).findings
    # Their burn-ins end within an epoch of each other.
    assert earlier.steps == shorter.steps and earlier.value != longer.value
    assert earlier.value == pytest.approx(shorter.value, abs=0.3 * shorter.error)
    assert len(mixing.passages[0]) / 2 == longer.diagnostics["round_trips"] > 5
    assert mixing.visits.tolist() == [rung["visits"] for rung in longer.diagnostics["rungs"]]

    # The potential energy of n springs' freedoms is gamma distributed, with the shape n / 2.
    low, high = stored.record.facts["temperatures"][:2]
    shape = longer.value / np.log(low / stored.record.facts["temperatures"][-1])
    cold, hot = (stats.gamma(round(2 * shape) / 2, scale=each) for each in (low, high))
    exact = cold.expect(lambda u: special.expit(hot.logpdf(u) - cold.logpdf(u)), ub=100 * high)
    assert np.nanmean(mixing.overlaps()) == pytest.approx(exact, abs=0.02) and exact < 0.47


def test_checks_along_the_way_are_bounded_but_a_run_stops_on_all_its_samples(tmp_path, monkeypatch):
    seen, assess = [], TemperingCalculation._assess

    def watched(self, columns):
        seen.append((len(columns["cycle"]), standing := assess(self, columns)))
        return standing

    monkeypatch.setattr(TemperingCalculation, "_assess", watched)
    monkeypatch.setattr("openmm_tss.sampling.tempering._CHECK_TIME", 100.0)
    monkeypatch.setattr(calculation, "_MOST_ENERGIES", 0)
    monkeypatch.setattr(calculation, "_FEWEST_ROWS", 800)
    result = openmm_tss.run(cases.tempering(tmp_path, time="10 ns", target_error="0.2 kT"), tmp_path / "run")
    *along, (rows, last) = seen
    assert result.converged and result.simulated_ns < 10 and last.error == result.results[0].error <= 0.2
    assert max(count for count, _ in along) <= 810 < rows == len(opened(tmp_path / "run")[2].columns["cycle"])


@pytest.mark.parametrize("most_rows", [6000, 3000])
def test_thinned_samples_still_join_the_ends(most_rows):
    coordinator = Coordinator(line_graph(12, 4), TssOptions(), [0], seed=1)
    samples = simulate(coordinator, [GaussianLadder(12, np.random.default_rng(1), tilt=1.0)], 12_000)
    columns = thinned([vars(samples)], stride_for(coordinator, 0, most_rows))
    analysis = analyze(coordinator, Samples(**columns))
    assert len(columns["cycle"]) <= most_rows and not analysis.provisional
    assert abs(analysis.headline.value - 11) < 3 * analysis.headline.error < 1.5
