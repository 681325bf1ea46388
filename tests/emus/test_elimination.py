"""The linear algebra against exact rational arithmetic, with weights that span hundreds of kT."""

from fractions import Fraction

import numpy as np
import pytest
from emus_cases import Axis, Surface, normalized
from hypothesis import given, settings
from hypothesis import strategies as st

from openmm_tss.emus import solve
from openmm_tss.emus.elimination import Links, groundings, log_stationary


def solve_exactly(matrix, right):
    rows = [[*row, value] for row, value in zip(matrix, right, strict=True)]
    for k in range(len(rows)):
        rows[k] = [value / rows[k][k] for value in rows[k]]
        for i in set(range(len(rows))) - {k}:
            rows[i] = [a - rows[i][k] * b for a, b in zip(rows[i], rows[k], strict=True)]
    return [row[-1] for row in rows]


def log(fraction):
    shift = fraction.numerator.bit_length() - fraction.denominator.bit_length()
    return np.log(float(fraction / Fraction(2) ** shift)) + shift * np.log(2)


def as_links(matrix):
    neighbors = [np.flatnonzero(row) for row in matrix]
    return Links(neighbors, [np.array([log(value) for value in row if value]) for row in matrix])


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([3, 100, 1500]))
def test_an_irreversible_ring_with_deep_basins(seed, depth):
    random, size = np.random.default_rng(seed), 7
    rates = np.full((size, size), Fraction(0))
    for i in range(size):
        for j in ((i + 1) % size, i - 1, random.integers(size)):
            rates[i, j] = Fraction(int(random.integers(1, 99)), 2 ** int(random.integers(depth)))
    generator = np.diag(rates.sum(axis=1)) - rates
    weights = np.array([Fraction(1), *solve_exactly(generator.T[1:, 1:], rates[0, 1:])])
    logs = log_stationary(as_links(rates))
    assert logs - logs[0] == pytest.approx([log(weight) for weight in weights], abs=1e-9)

    fluxes, sources = weights[:, None] * rates, np.array([3, -1, 0, 2, -5, 0, 1])
    exact = [0, *solve_exactly((weights[:, None] * generator)[1:, 1:], sources[1:].tolist())]
    links, served = as_links(fluxes), []
    for grounded in groundings(links):
        scaled = grounded.potentials(sources[:, None].astype(float))[:, 0]
        for i in grounded.served:
            served.append(i)
            for j, log_flux in zip(links.neighbors[i], links.logs[i], strict=True):
                ends = np.exp(log_flux + grounded.log_scales[[i, j]]) * scaled[[i, j]]
                assert ends[0] - ends[1] == pytest.approx(
                    float(fluxes[i, j] * (exact[i] - exact[j])), abs=1e-3
                )
    assert sorted(served) == list(range(size))


def test_errors_on_both_sides_of_a_barrier_of_300_kt():
    axis = Axis(lambda x: 150 * np.cos(np.pi * x), -1.5, 1.5, np.linspace(-1.1, 1.1, 331), 1e5, cells=15_000)
    surface = Surface(axis)
    samples = surface.draw(0, 400)
    first, iterated = (solve(samples, surface.bias, iterate).windows for iterate in (False, True))
    assert np.ptp(first.free_energy) > 290
    assert np.all(np.abs(normalized(first.free_energy) - surface.log_z) < 4 * first.error)
    # MBAR's chain has even weights, so its errors are free of this difficulty.
    for pair in ((0, 330), (5, 25), (305, 325), (15, 165)):
        assert 0.8 < first.difference(*pair).error / iterated.difference(*pair).error < 2
