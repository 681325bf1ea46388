import pytest
from support.cores import broken_rules, molecules_of

from openmm_tss.errors import InputError
from openmm_tss.molecules.networks.core import common_core


@pytest.mark.parametrize(
    ("series", "wanted", "size"),
    [
        ("c1ccccc1 Cc1ccccc1 Oc1ccccc1", None, 11),
        ("C CC", None, 4),
        ("CCO OCC", None, 9),
        ("C[C@H](N)O C[C@H](N)O[H]", None, 11),
        ("c1ccccc1 C1CCCCC1", None, 2),
        ("c1ccccc1 Cc1ccccc1", "c1ccccc1", 11),
        ("c1ccccc1 c1ccncc1", "a1aaaaa1", 11),
        ("Clc1ccccc1 Cc1ccccc1", "[Cl,C]c1ccccc1", 12),
        ("CO CCO", {"CO": [0], "CCO": [2]}, 1),
    ],
)
def test_one_core_for_all(series, wanted, size):
    molecules = molecules_of(series)
    core = common_core(molecules, wanted)
    assert core.shape == (len(molecules), size)
    assert not broken_rules(list(molecules.values()), core)


def test_a_pattern_changes_no_element_if_it_need_not():
    molecules = molecules_of("OCCN NCCO")
    for same_frame in (False, True):
        assert common_core(molecules, "[N,O]CC[N,O]", same_frame)[:, :4].tolist() == [
            [0, 1, 2, 3],
            [3, 2, 1, 0],
        ]


@pytest.mark.parametrize(
    ("series", "wanted", "cause"),
    [
        ("[H][H] C", None, "no heavy atom"),
        ("c1ccccc1 Cc1ccccc1", "cc", "only partly"),
        ("c1ccccc1 C1CCCCC1", "*1*****1", "aromaticity"),
        ("CC C=C", "[#6]~[#6]", "number of neighbours"),
        ("C[C@H](N)O C[C@@H](N)O", "CC(N)O", "handedness"),
        ("C/C=C/F C/C=C\\F", "CC=CF", "double bond"),
        ("CC(=O)CC C[S@](=O)CC", "C[C,S](=O)CC", "hand"),
        ("CO CF", {"CO": [0, 2], "CF": [0, 1]}, "being a hydrogen"),
        ("CO CN", {"CO": [0, 1, 5], "CN": [0, 1, 5]}, "hydrogen on an element that changes"),
        ("CCO CCN", {"CCO": [0, 2], "CCN": [0, 2]}, "connected"),
    ],
)
def test_an_impossible_core_is_named(series, wanted, cause):
    with pytest.raises(InputError, match=cause):
        common_core(molecules_of(series), wanted)
