import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.special import ndtr

from openmm_tss.emus import HarmonicBias
from openmm_tss.umbrella.assessment import spring_mismatch
from openmm_tss.umbrella.grid import Axis, grid_bias, grid_links, sweep
from openmm_tss.umbrella.refinement import allocate, overlap
from openmm_tss.umbrella.series import equilibration

AXES = st.lists(
    st.builds(
        lambda count, ring: Axis(0.0, 360.0, count, 10, 360.0 * ring), st.integers(3, 5), st.booleans()
    ),
    min_size=1,
    max_size=3,
)


@given(AXES, st.sampled_from([1, -1]), st.data())
def test_a_sweep_reaches_every_window_from_a_neighbour_in_its_direction(axes, direction, data):
    bias, links = grid_bias(axes), {frozenset(pair) for pair in grid_links(axes).tolist()}
    first = data.draw(st.integers(0, bias.n_windows - 1))
    last_step = {first: None}
    for pulls in sweep(axes, first, direction):
        assert all(here in last_step and frozenset((here, there)) in links for here, there in pulls)
        last_step |= {
            there: bias.nearest_image(bias.centers[there] - bias.centers[here])[-1] for here, there in pulls
        }
    assert len(last_step) == bias.n_windows
    turning_points = 0 if axes[-1].is_ring else bias.n_windows // axes[-1].windows
    assert sum(direction * (step or 0) <= 0 for step in last_step.values()) == turning_points


@given(
    st.lists(st.tuples(st.floats(0.001, 100), st.integers(0, 1000)), min_size=1, max_size=20),
    st.integers(0, 10**5),
)
def test_an_allocation_spends_its_budget_exactly(windows, budget):
    importances, spent = map(np.array, zip(*windows, strict=True))
    counts = allocate(importances, spent, budget)
    assert counts.sum() == budget and counts.min() >= 0


def test_an_allocation_catches_up_with_the_importances():
    assert allocate(np.array([3.0, 1.0]), np.array([100, 100]), 800).tolist() == [600, 200]
    assert allocate(np.array([3.0, 1.0]), np.array([100, 900]), 500).tolist() == [500, 0]


@pytest.mark.parametrize("widths", [1.0, 2.0, 4.0])
def test_the_overlap_of_two_gaussians(widths):
    first, second = (
        np.random.default_rng(1).normal(size=(2, 40_000, 1)) + np.array([0, widths])[:, None, None]
    )
    found = overlap(HarmonicBias([0.0, widths], 1.0), (0, 1), first, second)
    assert found == pytest.approx(ndtr(-widths / 2), rel=0.1)


def test_a_transient_is_cut_and_a_stationary_series_is_not():
    noise = lfilter([0.436], [1, -0.9], np.random.default_rng(1).normal(size=(200, 2100)))[:, 100:, None]
    assert np.mean([equilibration(series) > 0 for series in noise]) < 0.05
    transient = 10 * np.exp(-np.arange(2000) / 60)[:, None]
    cuts = np.array([equilibration(series + transient) for series in noise])
    assert np.median([transient[cut:].mean() for cut in cuts]) < 0.05 and np.median(cuts) < 400


@pytest.mark.parametrize("factor", [0.5, 1.0, 2.0, 4.184])
def test_wrong_springs_are_noticed_even_in_a_well_stiffer_than_they_are(factor):
    centers, spring, well = np.linspace(-3, 3, 12), 4.0, 12.0
    rng = np.random.default_rng(1)
    samples = [rng.normal(spring * c / (spring + well), (spring + well) ** -0.5, (4000, 1)) for c in centers]
    message = spring_mismatch(samples, HarmonicBias(centers, spring / factor))
    stated = float(re.search(r"about (\S+) times", message)[1]) if message else 1.0
    assert (message is None) == (factor == 1) and stated == pytest.approx(factor, rel=0.05)
