import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from openmm_tss.errors import InputError
from openmm_tss.rare_events import Grid, Region, Voronoi
from openmm_tss.regions import progress

DEGREES = np.arange(-180.0, 180)[:, None]
angles = st.integers(-400, 400)


def test_a_periodic_range_wraps_and_holds_its_ends():
    region = Region(170, -170, 360)
    assert region.contains([[170], [180], [-175], [190], [-530]]).all()
    assert not region.contains([[0], [169], [-169]]).any()
    assert Region(-180, -50, 360).contains([[180]])
    assert Region(-180, 180, 360).contains(DEGREES).all()


def test_a_box_needs_every_coordinate_and_may_be_open():
    region = Region([-np.inf, -np.inf, 50], [0.3, np.inf, 80], [0, 360, 360])
    assert region.contains([[-1e9, 7, 420], [0.31, 7, 60], [0.2, 7, 90]]).tolist() == [True, False, False]
    assert region.overlaps(Region([0.3, 5, 80], [1, 6, 90], [0, 360, 360]))
    assert not region.overlaps(Region([0.4, 5, 80], [np.inf, 6, 90], [0, 360, 360]))


@given(angles, angles, angles, angles)
def test_arcs_overlap_when_they_share_a_point(a, b, c, d):
    first, second = Region(a, b, 360), Region(c, d, 360)
    assert first.overlaps(second) == (first.contains(DEGREES) & second.contains(DEGREES)).any()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((2, 1), "is empty"),
        ((np.nan, 1), "no number"),
        ((0, np.inf, 360), "both ends"),
        ((0, 1, -1), "period"),
    ],
)
def test_a_bad_region_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Region(*arguments)


def test_progress_rises_both_ways_round():
    source, sink = Region(-180, -50, 360), Region(50, 80, 360)
    for route in (np.linspace(-50, 50, 11), np.linspace(180, 80, 11)):
        assert progress(source, sink)(route[:, None]) == pytest.approx(np.linspace(0, 1, 11))


def test_grids_wrap_only_where_periodic():
    grid, points = Grid([[-90, 90]]), np.array([[-170.0], [0], [170]])
    assert grid.assign(points, np.array([0.0])).tolist() == [0, 1, 2]
    assert grid.assign(points, np.array([360.0])).tolist() == [2, 1, 2]
    assert len(set(Grid([[0], [0]]).assign(np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]), np.zeros(2)))) == 4


def test_voronoi_bins_are_those_of_the_nearest_image():
    rng, scales = np.random.default_rng(0), np.array([100.0, 1.0])
    centres, points = (rng.uniform(-3, 3, (count, 2)) * scales for count in (20, 1500))
    images = [points[:, None] - centres + [360 * turns, 0] for turns in range(-2, 3)]
    nearest = np.linalg.norm(np.array(images) / scales, axis=-1).min(axis=0).argmin(axis=1)
    assert np.array_equal(Voronoi(centres, scales).assign(points, np.array([360.0, 0])), nearest)
