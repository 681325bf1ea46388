from collections import Counter

import numpy as np
import pytest

from openmm_tss.tss import RungGraph, TssOptions, grid_graph, line_graph, star_graph


def as_sets(graph):
    return {frozenset(window.tolist()) for window in graph.windows}


def test_line_has_the_five_windows_of_the_supplement():
    ends = [(0, 8), (8, 16), (0, 4), (4, 12), (12, 16)]
    assert as_sets(line_graph(16, 8)) == {frozenset(range(*pair)) for pair in ends}


def test_star_has_the_58_windows_of_the_paper():
    assert Counter(map(len, star_graph(8, 50).windows)) == {10: 48, 5: 8, 160: 1, 120: 1}


@pytest.mark.parametrize("size", range(2, 14))
def test_every_layout_covers_each_rung_twice_or_is_one_window(size):
    for length in range(2, 14):
        for graph in (line_graph(length, size), star_graph(3, length, size), grid_graph((length, 5), size)):
            cover = Counter(rung for window in graph.windows for rung in window.tolist())
            assert cover == dict.fromkeys(range(graph.n_rungs), min(2, graph.n_windows))
        assert (line_graph(length, size).n_windows == 1) == (size >= length)


def test_differences_follow_edges_and_not_rung_numbers():
    assert star_graph(2, 3).neighbors[2:4, 0].tolist() == [[1, 2], [3, 4]]
    assert grid_graph((3, 4)).neighbors[7].tolist() == [[3, 11], [6, 7]]
    assert line_graph(16, 8).with_border(3).tolist() == [*range(4, 12), 3, 12]


@pytest.mark.parametrize(
    ("windows", "message"),
    [
        ([[0, 1, 2, 3], [0, 1, 2]], "Rung 3 lies in 1 windows"),
        ([[0, 1, 2]], "Rung 3 lies in 0 windows"),
        ([[0, 1], [0, 1], [2, 3], [2, 3]], "not connected"),
        ([[0, 1, 2, 4]], "outside"),
        ([[0, 1, 2, 3, 3]], "twice"),
        ([[0, 1, 2, 3], []], "empty"),
        ([[0, 1, 2, 3.5]], "whole numbers"),
    ],
)
def test_bad_windows_are_named(windows, message):
    with pytest.raises(ValueError, match=message):
        RungGraph(windows, line_graph(4).neighbors)


@pytest.mark.parametrize(
    "setting",
    [
        {"visit_control": np.nan},
        {"forget_fraction": 1.0},
        {"epochs": 1},
        {"moves_per_update": 0},
        {"target_density": "even"},
        {"target_density": (1.0, 0.0)},
        {"target_floor": 0.0},
        {"sampling_floor": 2.0},
    ],
)
def test_bad_options_are_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        TssOptions(**setting)
