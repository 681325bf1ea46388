"""Whole runs of rounds on legs whose variances are known, against closed forms."""

import numpy as np
import pytest
from network_cases import Network, Run, between

from openmm_tss.network import Leg, allot


def new_legs(stars, costs=(1.0,), pilot=10):
    return [
        Leg(star, kind, np.array(ligands), 0, None, False, cost, pilot)
        for star, ligands in enumerate(stars)
        for kind, cost in enumerate(costs)
    ]


def chain(length, **options):
    return new_legs([[i, i + 1] for i in range(length)], **options)


def run(legs, units, totals, target=None, hopeless=(), errors=None):
    """Every round's totals, and the legs at the end. A leg's pairs have `units` over its time."""
    count, rounds = 1 + max(leg.ligands.max() for leg in legs), []
    while new := allot(count, legs, totals, target, errors):
        assert all(total >= leg.spent for total, leg in zip(new, legs, strict=True)) and len(rounds) < 40
        rounds.append(new)
        legs = [
            leg._replace(
                spent=total,
                pair_variances=between(np.full(len(leg.ligands), unit / 2 / total)) if total else None,
                trusted=index not in hopeless,
            )
            for index, (leg, unit, total) in enumerate(zip(legs, units, new, strict=True))
        ]
    return np.array(rounds), legs


def test_a_chain_gets_time_by_the_root_of_variance_and_the_total_is_exact():
    units = np.array([1, 4, 9, 16.0])
    rounds, _ = run(chain(4), units, [100_003])
    assert rounds[0].tolist() == [10] * 4 and rounds[-1].sum() == 100_003 and 6 <= len(rounds) <= 12
    assert (units / rounds[-1]).sum() < 1.03 * np.sqrt(units).sum() ** 2 / 100_003
    pieces = np.diff(rounds, axis=0)
    assert (pieces >= 0.14 * rounds[:-1])[pieces > 0].all()


def test_it_is_the_worst_pair_that_is_served():
    # The worst pair has 8/t + 1/u, and t + 2u is fixed.
    rounds, _ = run(new_legs([[0, 1], [0, 2], [0, 3]]), [8, 1, 1], [100_000])
    variances = np.sort([8, 1, 1] / rounds[-1])
    assert variances[1:].sum() < 1.03 * (8**0.5 + 2**0.5) ** 2 / 100_000


def test_a_target_is_reached_at_nearly_the_least_cost():
    units, costs = np.array([4, 1, 9, 2.0]), np.array([10, 1, 10, 1.0])
    rounds, _ = run(chain(2, costs=(10.0, 1.0)), units, [10**9] * 2, 0.03)
    assert (units / rounds[-1]).sum() <= 0.03**2 and 6 <= len(rounds) <= 12
    assert rounds[-1] @ costs < 1.15 * np.sqrt(units * costs).sum() ** 2 / 0.03**2


def test_a_free_leg_is_not_run_in_vain_once_the_bound_leg_is_at_its_cap():
    rounds, _ = run(chain(1, costs=(10.0, 1.0)), [1, 1], [1000, 10**9], 0.001)
    assert rounds[-1, 0] == 1000 and 10_000 < rounds[-1, 1] < 200_000


def test_widened_errors_keep_the_run_going_but_not_for_ever():
    def spent(error):
        return run(chain(1), [1], [10**9], 0.01, errors=error * (1 - np.eye(2)))[0][-1, 0]

    assert spent(0.005) == 10 and 4 * 10**4 <= spent(0.5) <= 9 * 10**4


@pytest.mark.parametrize("target", [None, 0.1])
def test_a_hopeless_leg_gets_more_time_but_not_the_budget(target):
    units = np.array([1e6, *[1] * 9])
    last = run(chain(10), units, [100_000], target, hopeless={0})[0][-1]
    assert 10_000 < last[0] <= 40_000 and (units / last)[1:].sum() <= 0.1**2


def test_an_untrusted_leg_runs_on_alone_after_the_target_is_met():
    legs = run(chain(3), [1] * 3, [10**6], 0.1)[1]
    legs[1] = legs[1]._replace(trusted=False)
    assert allot(4, legs, [10**6], 0.1) == [legs[0].spent, 2 * legs[1].spent, legs[2].spent]


def test_a_leg_that_adds_little_or_claims_no_error_is_not_starved():
    last = run(new_legs([[0, 1], [1, 2], [0, 2], [2, 3]]), [1, 1, 1000, 0], [40_000])[0][-1]
    assert last[2:].min() > 10_000 / 10 and last[2:].max() < 10_000


def test_pilots_are_shared_by_tips_when_time_is_short():
    legs = new_legs([[0, 1], [1, 2, 3, 4], [4, 5]], pilot=100)
    assert allot(6, legs, [80], None) == [20, 40, 20]
    assert allot(6, legs, [3], 0.1) == [1, 1, 1]
    assert allot(6, legs, [2], None) == [1, 1, 0]
    assert allot(6, legs, [0], None) is allot(6, [], [10], None) is None


def test_a_late_star_gets_its_pilot_and_then_catches_up():
    old = run(chain(3), [1] * 3, [30_000])[1]
    legs = [*old, chain(4)[-1]]
    assert allot(5, legs, [30_004], None)[-1] == 4
    assert allot(5, legs, [20_000], None) is None
    rounds, _ = run(legs, [1] * 4, [40_000])
    assert rounds[0, -1] == 10 and rounds[-1, -1] > 9000


def test_any_legs_end_within_their_totals_whatever_the_unit_of_energy():
    rng = np.random.default_rng(0)
    for _ in range(25):
        stars = [rng.choice(7, rng.integers(2, 5), replace=False) for _ in range(rng.integers(1, 6))]
        legs = new_legs(stars, (10.0, 1.0), int(rng.integers(1, 50)))
        units = rng.lognormal(0, 3, len(legs)) * (rng.random(len(legs)) < rng.choice([0, 0.7, 1]))
        units[rng.random(len(legs)) < 0.1] = np.nan
        totals, hopeless = (10 ** rng.uniform(0, 4, 2)).astype(int), np.flatnonzero(rng.random(10) < 0.2)
        exact = run(legs, units, totals, None, hopeless)[0]
        assert exact[-1].reshape(-1, 2).sum(axis=0).tolist() == totals.tolist()
        capped = run(legs, units, totals, 0.25, hopeless)[0]
        assert (capped[-1].reshape(-1, 2).sum(axis=0) <= totals).all()
        assert np.array_equal(run(legs, units * 2.0**-60, totals, 2.0**-32, hopeless)[0], capped)


def test_a_run_with_estimated_variances_meets_its_target_and_repeats():
    network = Network.drawn(8, 0)
    first, again = (Run(network, 0).adapt([10**6] * 2, 0.1) for _ in range(2))
    assert 0.07 < first.fit().pair_errors.max() <= 0.1 and all(leg.trusted for leg in first.legs)
    assert [leg.spent for leg in first.legs] == [leg.spent for leg in again.legs]


@pytest.mark.parametrize("change", [{"ligands": np.array([1, 0])}, {"kind": 2}, {"cost": 0.0}, {"spent": -1}])
def test_malformed_legs_are_refused(change):
    bound, free = chain(1, costs=(10.0, 1.0))
    with pytest.raises(ValueError, match="star 0"):
        allot(2, [bound, free._replace(**change)], [100, 100], None)
