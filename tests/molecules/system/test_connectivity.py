import pytest

from openmm_tss.molecules.system.connectivity import bond_graph, reached

# A ring of four with a tail of two, and an atom on its own.
GRAPH = bond_graph([(0, 1), (2, 1), (2, 3), (3, 0), (3, 4), (5, 4)], 7)


@pytest.mark.parametrize(
    ("starts", "limits", "expected"),
    [
        (0, {}, [0, 1, 2, 3, 4, 5]),
        (5, {"depth": 2}, [3, 4, 5]),
        (0, {"avoiding": 3}, [0, 1, 2]),
        ([1, 6], {"depth": 1}, [0, 1, 2, 6]),
        ([], {}, []),
    ],
)
def test_a_walk_along_bonds(starts, limits, expected):
    assert reached(GRAPH, starts, **limits).tolist() == expected
