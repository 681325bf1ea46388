import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.brute_force import pairs_within

from openmm_tss.errors import RunError, UnstableError
from openmm_tss.kernels.direct_space.groups import EMPTY, GENERAL, make_groups
from openmm_tss.kernels.direct_space.pair_list import PairList

CUTOFF = 0.6
NO_PAIRS = np.zeros((0, 2), np.int64)


def pair_list(atoms, links=NO_PAIRS, excluded=NO_PAIRS):
    ones = np.ones(atoms)
    return PairList(make_groups(links, excluded, np.arange(atoms) % 4 > 0, ones, ones), CUTOFF)


def listed_pairs(pairs):
    """The pairs that the force kernel would find inside the cutoff, from the data it would use."""
    lists = pairs.lists(0)
    rows, _, kinds, starts, ends = lists.heads.T
    own, general = np.repeat(rows, ends - starts), np.repeat(kinds == GENERAL, ends - starts)
    other, lane = lists.entries[: len(own)] // 16, np.arange(len(own)) % 16
    masks = lists.masks[: len(own)].reshape(-1, 4, 4).repeat(16, axis=0)
    excluded = general[:, None, None] & (masks >> lane[:, None, None] & 1 == 1)
    sites, atoms = pairs.images.rows.reshape(-1, 4, 4)[..., :3], pairs.groups.members
    near = np.linalg.norm(sites[other, :, None] - sites[own, None], axis=-1) < CUTOFF
    entry, its_site, own_site = np.nonzero(near & ~excluded)
    found = np.column_stack(
        [atoms[pairs.group_of_row[own[entry]], own_site], atoms[lists.targets[entry] // 16, its_site]]
    )
    return np.sort(found[(found != EMPTY).all(axis=1)], axis=1).tolist()


def assert_complete(pairs, positions, box, excluded=NO_PAIRS):
    pairs.update(positions, box, np.zeros(len(positions)))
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
    # Molecules of a few atoms each, of which some also exclude other atoms that happen to be near.
    heads = np.maximum.accumulate(np.arange(atoms) * (rng.random(atoms) < 0.3))
    positions = positions[heads] + rng.uniform(-0.06, 0.06, (atoms, 3))
    links = np.column_stack([heads, np.arange(atoms)])[heads != np.arange(atoms)]
    near = np.column_stack(pairs_within(positions, box, CUTOFF)[:2])
    excluded = near[
        (heads[near[:, 0]] == heads[near[:, 1]]) | (near.sum(axis=1) % 3 + near.max(axis=1) // 50 == 0)
    ]
    pairs = pair_list(atoms, links, excluded)
    for _ in range(5):
        assert_complete(pairs, positions, box, excluded)
        scale = rng.uniform(0.985, 1.01)
        positions, box = scale * positions + rng.normal(0, 0.012, (atoms, 3)), scale * box


@pytest.fixture
def liquid():
    box = 1.8 * np.eye(3)
    positions, pairs = np.random.default_rng(0).uniform(0, 1.8, (400, 3)), pair_list(400)
    assert_complete(pairs, positions, box)
    return pairs, positions, box


def test_small_moves_reuse_the_list_and_one_fast_atom_does_not(liquid):
    pairs, positions, box = liquid
    positions[7, 0] += 0.05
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
    positions = np.random.default_rng(1).uniform(0, 0.35, (1800, 3))
    pairs = pair_list(1800)
    pairs.update(positions + 1, 3.0 * np.eye(3), np.zeros(1800))
    parts = map(pairs.lists, range(pairs.parts))
    assert sum((each.entries[: each.heads[-1, -1]] >= 16 * 16).sum() for each in parts) == 1800 * 1799 // 2


def test_a_stretching_bond_rebuilds_the_list_and_a_turning_one_does_not():
    box, bond = 3.0 * np.eye(3), np.array([[0, 1]])
    pairs = pair_list(3, bond, bond)
    for end, rebuilds in (((0.9, 1, 1), 1), ((1.1, 1, 1), 1), ((1.25, 1, 1), 2)):
        assert_complete(pairs, np.array([(1, 1, 1), end, (1.8, 1, 1)]), box, bond)
        assert pairs.rebuilds == rebuilds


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
