"""The fit against closed forms and an independent solver, and what it makes of cycles that do not close."""

import itertools

import numpy as np
import pytest
from network_cases import Network, between

from openmm_tss.network import Measurement, fit_network
from openmm_tss.network.covariance import pair_variances_of, tip_covariance


def star(ligands, values, variance=0.01):
    arms = np.broadcast_to(np.divide(variance, 2), len(ligands))
    return Measurement(np.array(ligands), np.array(values, dtype=float), between(arms))


def drawn(count, seed):
    network, rng = Network.drawn(count, seed), np.random.default_rng(seed)
    arms = [0.01 * units[0] for units in network.unit_variances]
    stars = [
        star(ligands, rng.normal(network.exact[ligands], np.sqrt(own)) + rng.normal(0, 100), 2 * own)
        for ligands, own in zip(network.stars, arms, strict=True)
    ]
    return network, stars, arms


def complete(count):
    return [star(pair, pair) for pair in itertools.combinations(range(count), 2)]


def suspects(fit):
    return {(edge.measurement, edge.i, edge.j) for edge in fit.edges if edge.suspect}


@pytest.mark.parametrize("seed", range(3))
def test_the_fit_is_weighted_least_squares_with_a_constant_for_each_star(seed):
    network, stars, arms = drawn(14, seed)
    unit = np.eye(14 + len(stars))
    rows = np.concatenate([unit[each.ligands] + unit[14 + index] for index, each in enumerate(stars)])
    errors = np.sqrt(np.concatenate(arms))
    design, data = rows[:, 1:] / errors[:, None], np.concatenate([each.values for each in stars]) / errors
    solution, (chi_squared,), rank, _ = np.linalg.lstsq(design, data)
    values = np.r_[0, solution[:13]]
    covariance = np.pad(np.linalg.inv(design.T @ design)[:13, :13], (1, 0))

    fit = fit_network(network.count, stars)
    assert fit.consistent and fit.widening == 0 and not suspects(fit)
    assert fit.chi_squared == pytest.approx(chi_squared, rel=1e-5)
    assert fit.degrees_of_freedom == len(data) - rank == len(fit.cycles)
    for i, j in itertools.permutations(range(14), 2):
        error = np.sqrt((contrast := unit[j, :14] - unit[i, :14]) @ covariance @ contrast)
        assert fit.difference(i, j) == pytest.approx((values[j] - values[i], error), abs=1e-6)
        assert fit.pair_errors[i, j] == pytest.approx(error)
    members, centring = [9, 2, 5], np.eye(3) - 1 / 3
    centred = centring @ covariance[np.ix_(members, members)] @ centring
    assert np.allclose(fit.centred(members), [centring @ values[members], np.sqrt(centred.diagonal())])
    for edge in fit.edges:
        variance = edge.error**2 - fit.pair_errors[edge.i, edge.j] ** 2
        if edge.residual is None:
            assert (edge.fitted, variance) == pytest.approx((edge.value, 0))
        else:
            assert edge.residual == pytest.approx((edge.value - edge.fitted) / np.sqrt(variance), rel=1e-4)


@pytest.mark.parametrize(("tips", "rank"), [(2, 2), (4, 1), (4, 6), (64, 70)])
def test_one_star_keeps_its_values_and_errors(tips, rank):
    rng = np.random.default_rng(tips)
    values, places = rng.normal(size=tips), rng.normal(size=(tips, rank))
    variances = np.square(places[:, None] - places).sum(axis=2)
    fit = fit_network(tips, [Measurement(np.arange(tips), values, variances)])
    assert np.allclose(fit.values, values - values[0]) and np.allclose(fit.pair_errors**2, variances)
    assert (fit.cycles, fit.degrees_of_freedom, fit.p_value, fit.consistent) == ([], 0, None, True)


def test_impossible_variances_are_repaired_upwards_to_a_covariance():
    rng = np.random.default_rng(0)
    for size in [3, 4, 8] * 30:
        variances = np.triu(rng.lognormal(0, 1, (size, size)) * (rng.random((size, size)) < 0.9), 1)
        variances += variances.T
        covariance = tip_covariance(variances)
        assert np.linalg.eigvalsh(covariance)[0] > -1e-9
        assert (pair_variances_of(covariance) >= variances - 1e-9).all()
        assert pair_variances_of(covariance).max() < 3 * variances.max()


def test_the_repair_of_a_large_star_spares_its_easy_tips():
    rng = np.random.default_rng(0)
    noise = np.triu(rng.chisquare(30, (64, 64)) / 30, 1)
    variances = between(rng.lognormal(0, 1.2, 64)) * (noise + noise.T)
    errors = fit_network(64, [Measurement(np.arange(64), np.zeros(64), variances)]).pair_errors
    ratios = errors[noise > 0] / np.sqrt(variances[noise > 0])
    assert ratios.min() > 1 - 1e-9 and np.median(ratios) < 1.5 and ratios.max() < 3


def test_a_combination_that_is_exact_by_luck_raises_no_alarm():
    # Errors of 0.1, 0.1 and 0.2 say that the middle tip is exactly the mean of the others.
    lucky = 0.01 * np.array([[0, 1, 4], [1, 0, 1], [4, 1, 0.0]])
    stars = [Measurement(np.arange(3), np.array([0, middle, 0]), lucky) for middle in (0.05, -0.05)]
    assert fit_network(3, stars).consistent


def test_pieces_and_tips_without_values():
    patchy = star([0, 1, 2, 3], [5, 6, np.nan, 8])
    patchy.pair_variances[3, :3] = patchy.pair_variances[:3, 3] = np.nan
    fit = fit_network(7, [star([2, 3], [np.nan, 1]), patchy, star([5, 4], [0, 2])])
    assert fit.difference(0, 1) == pytest.approx((1, 0.1)) and fit.difference(4, 5) == pytest.approx(
        (-2, 0.1)
    )
    assert fit.difference(0, 2) is fit.difference(0, 3) is fit.difference(1, 4) is None
    assert np.isfinite(fit.pair_errors).sum() == 7 + 4
    assert [edge[:3] for edge in fit.edges] == [(1, 0, 1), (2, 5, 4)]
    with pytest.raises(ValueError, match="connected"):
        fit.centred([0, 4])
    assert fit_network(2, []).difference(0, 1) is None


def test_variances_of_zero():
    fit = fit_network(3, [star([0, 1], [0, 0], 0), star([1, 2], [0, 1.0]), star([0, 2], [0, 1.1])])
    assert fit.difference(0, 1) == pytest.approx((0, 0), abs=1e-7)
    assert fit.difference(0, 2) == pytest.approx((1.05, 0.1 / 2**0.5))
    assert fit_network(2, [star([0, 1], [0, 0], 0)] * 2).consistent
    clash = fit_network(2, [star([0, 1], [0, 0], 0), star([0, 1], [0, 1], 0)])
    assert not clash.consistent and clash.difference(0, 1).error >= 0.5


@pytest.mark.parametrize("unit", [1e-20, 1e9])
def test_any_unit_of_energy(unit):
    stars = [star([0, 1], [0, 3]), *complete(5)[1:]]
    fit = fit_network(5, stars)
    other = fit_network(5, [Measurement(ids, unit * values, unit**2 * pairs) for ids, values, pairs in stars])
    assert np.allclose(other.pair_errors / unit, fit.pair_errors) and suspects(other) == suspects(fit)


def test_cycles_are_short_and_add_up():
    grid = np.arange(16).reshape(4, 4)
    pairs = [pair for lines in (grid, grid.T) for line in lines for pair in itertools.pairwise(line)]
    assert [len(cycle.ligands) for cycle in fit_network(16, [star(p, p) for p in pairs]).cycles] == [4] * 9
    fit = fit_network(20, drawn(20, 1)[1])
    edges = {(e.measurement, e.i, e.j): (e.value, e.error) for e in fit.edges}
    edges |= {(index, j, i): (-value, error) for (index, i, j), (value, error) in edges.items()}
    assert fit.cycles
    for ligands, closure, error, stars in fit.cycles:
        steps = np.array([edges[step] for step in zip(stars, ligands, np.roll(ligands, -1), strict=True)])
        assert len(set(stars)) == len(stars) > 1
        assert (closure, error) == pytest.approx((steps[:, 0].sum(), np.linalg.norm(steps[:, 1])))


def test_a_lone_cycle_names_all_its_edges_and_covers_any_one_at_fault():
    ring = [star([i, (i + 1) % 8], [0, 2.0 * (i == 3)]) for i in range(8)]
    fit = fit_network(9, [*ring, star([0, 8], [0, 0])])
    assert fit.chi_squared == pytest.approx(4 / 0.08) and not fit.consistent
    assert {edge[0] for edge in suspects(fit)} == set(range(8))
    assert abs(fit.difference(3, 4).value) < 2 * fit.difference(3, 4).error
    # No cycle tests it, and nothing suggests that it is better than those that were tested.
    assert fit.difference(0, 8).error > 0.5


def test_faults_that_stand_out_are_named_alone_and_spare_the_rest():
    stars = complete(7)
    stars[0], stars[-1] = star([0, 1], [0, 4]), star([5, 6], [5, 4])
    fit = fit_network(7, stars)
    assert suspects(fit) == {(0, 0, 1), (20, 5, 6)}
    assert np.allclose(fit.values, np.arange(7), atol=0.01) and fit.pair_errors.max() < 0.1


def test_scatter_everywhere_widens_everything():
    rng = np.random.default_rng(0)
    stars = [each._replace(values=rng.normal(each.values, 0.5**0.5)) for each in complete(12)]
    fit = fit_network(12, stars)
    assert min(edge.widening for edge in fit.edges) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    "bad",
    [
        star([0, 0], [0, 1]),
        star([0, 3], [0, 1]),
        star([0, -1], [0, 1]),
        star([0, 1], [0, 1, 2]),
        star([0, 1], [0, 1], -1),
        Measurement(np.arange(2), np.zeros(2), np.array([[0, 1e-12], [0, 0]])),
    ],
)
def test_malformed_measurements_are_refused(bad):
    with pytest.raises(ValueError, match="easurement 1"):
        fit_network(3, [star([0, 1], [0, 1]), bad])
