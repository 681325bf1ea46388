import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.brute_force import pairs_within

from openmm_tss.errors import RunError, UnstableError
from openmm_tss.kernels.clusters import BLOCK
from openmm_tss.kernels.pair_list import MAX_SHIFTS, PairList

CUTOFF = 0.6
NO_PAIRS = np.zeros((0, 2), np.int64)


def listed_pairs(pairs):
    """The pairs that the force kernel would find inside the cutoff, from the data it would use."""
    clusters, entries = pairs.clusters, pairs.entries
    coordinates = clusters.blocks.reshape(-1, BLOCK // 16, 16)[:, :3].transpose(0, 2, 1).reshape(-1, 3)
    count = entries.starts[-1]
    slots = np.repeat(np.arange(len(entries.starts) - 1), np.diff(entries.starts))
    entry, lane = np.nonzero(entries.masks[:count, None] >> np.arange(16) & 1)
    first, second = slots[entry], entries.offsets[entry] // BLOCK * 16 + lane
    shifts = entries.shifts.reshape(3, MAX_SHIFTS).T[entries.shift_indices[entry]]
    near = np.linalg.norm(coordinates[first] - shifts - coordinates[second], axis=1) < CUTOFF
    return np.sort(clusters.atom_in_slot[np.column_stack([first, second])[near]], axis=1).tolist()


def assert_complete(pairs, positions, box, excluded=NO_PAIRS):
    pairs.update(positions, box, np.zeros((len(positions), 3), np.float32))
    listed = list(map(tuple, listed_pairs(pairs)))
    assert len(listed) == len(set(listed))
    inside, outside = (
        set(zip(*(part.tolist() for part in pairs_within(positions, box, CUTOFF + slack)[:2]), strict=True))
        - set(map(tuple, excluded.tolist()))
        for slack in (-1e-5, 1e-5)
    )
    assert inside <= set(listed) <= outside


@st.composite
def boxes(draw):
    a, b, c = (draw(st.floats(1.3, 4.0)) for _ in range(3))
    ba, ca, cb = (draw(st.sampled_from([0.0, 0.5, -0.5]) | st.floats(-0.5, 0.5)) for _ in range(3))
    return np.array([[a, 0, 0], [ba * a, b, 0], [ca * a, cb * b, c]])


@settings(max_examples=40)
@given(boxes(), st.integers(1, 200), st.integers(0, 2**32))
def test_every_pair_is_listed_once_as_atoms_and_box_move(box, atoms, seed):
    rng = np.random.default_rng(seed)
    positions = rng.uniform(-2, 3, (atoms, 3)) @ box
    excluded = np.column_stack(pairs_within(positions, box, CUTOFF)[:2])[::3]
    pairs = PairList(atoms, excluded, CUTOFF)
    for _ in range(5):
        assert_complete(pairs, positions, box, excluded)
        scale = rng.uniform(0.985, 1.01)
        positions, box = scale * positions + rng.normal(0, 0.012, (atoms, 3)), scale * box


@pytest.fixture
def liquid():
    box = 1.8 * np.eye(3)
    positions, pairs = np.random.default_rng(0).uniform(0, 1.8, (400, 3)), PairList(400, NO_PAIRS, CUTOFF)
    assert_complete(pairs, positions, box)
    return pairs, positions, box


def test_small_moves_reuse_the_list_and_one_fast_atom_does_not(liquid):
    pairs, positions, box = liquid
    positions[7, 0] += 0.1
    assert_complete(pairs, positions, box)
    assert pairs.rebuilds == 1
    positions[7, 0] += 0.5
    assert_complete(pairs, positions, box)
    assert pairs.rebuilds == 2


def test_two_groups_closing_in_on_each_other(liquid):
    pairs, positions, box = liquid
    for _ in range(8):
        positions[:, 0] += 0.025 * (-1) ** np.arange(len(positions))
        assert_complete(pairs, positions, box)


@pytest.mark.parametrize("stretch", [(0.97, 0.97, 0.97), (1.0, 1.0, 0.95), (0.95, 1.02, 1.0)])
def test_steady_compression(liquid, stretch):
    pairs, positions, box = liquid
    for step in range(1, 8):
        assert_complete(pairs, positions * np.power(stretch, step), box * np.power(stretch, step))


def test_a_dense_clump_outgrows_the_first_allocation():
    positions = np.random.default_rng(1).uniform(0, 0.4, (1800, 3))
    pairs = PairList(1800, NO_PAIRS, CUTOFF)
    pairs.update(positions, 3.0 * np.eye(3), np.zeros((1800, 3), np.float32))
    masks = pairs.entries.masks[: pairs.entries.starts[-1]]
    assert len(masks) > 48 * 1800
    assert np.bitwise_count(masks).sum() == 1800 * 1799 // 2


def test_a_box_under_twice_the_cutoff_is_an_error(liquid):
    pairs, positions, box = liquid
    with pytest.raises(RunError, match="twice the cutoff"):
        assert_complete(pairs, 0.6 * positions, 0.6 * box)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e30])
def test_a_lost_atom_is_an_error(liquid, bad):
    pairs, positions, box = liquid
    positions[3, 1] = bad
    with pytest.raises(UnstableError):
        assert_complete(pairs, positions, box)
