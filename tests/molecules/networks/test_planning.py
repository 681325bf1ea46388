from itertools import combinations

import numpy as np
import pytest
from network_plans import count_parts, edges_of, lightest_tree
from rdkit import Chem
from support.cores import broken_rules, molecule_of, molecules_of, moved

from openmm_tss.errors import InputError
from openmm_tss.molecules.networks import comparisons
from openmm_tss.molecules.networks.graphs import shortcuts
from openmm_tss.molecules.networks.planning import network_of_pairs, plan_network
from openmm_tss.molecules.networks.stars import Star, branch_sizes

GROUPS = ("", "C", "Cl", "OC", "CC", "C(C)C")
SERIES = " ".join(f"{ring}{group}" for ring in ("Oc1ccccc1", "Oc1cnccc1", "Oc1ccsc1") for group in GROUPS)
TETRA_ANION = "[O-]C(=O)C(C(=O)[O-])C(C(=O)[O-])C(=O)[O-]"


def planned(molecules, same_frame=False, existing=()):
    network = plan_network(molecules, same_frame, existing)
    for star in network.stars:
        assert 2 <= len(set(star.names)) == len(star.core) <= 4
        assert not broken_rules([molecules[name] for name in star.names], star.core)
    return network


def survives_any_failure(names, stars, old=()):
    return all(
        count_parts(names, [*old, *(each for each in stars if each is not star)]) == 1 for star in stars
    )


@pytest.fixture
def searches(monkeypatch):
    calls, search = [], comparisons.shared_core
    monkeypatch.setattr(comparisons, "shared_core", lambda *each: calls.append(each[0]) or search(*each))
    return calls


def test_a_series_has_cycles_few_tips_and_nearly_the_lightest_tree():
    molecules = molecules_of(SERIES)
    names, network = list(molecules), planned(molecules)
    assert not network.left_out and survives_any_failure(names, network.stars)
    sizes = [len(star.names) for star in network.stars]
    assert sum(sizes) <= 2.5 * len(names) and max(sizes) > 2
    every = network_of_pairs(molecules, [(*pair, None) for pair in combinations(names, 2)], False)
    ours, best = (
        sum(edge[2] for edge in lightest_tree(names, edges_of(each.stars, molecules)))
        for each in (network, every)
    )
    assert ours <= best + 2


@pytest.mark.parametrize(("series", "stars"), [("C", 0), ("C CC", 1), ("c1ccccc1 Cc1ccccc1 c1ccncc1", 3)])
def test_the_smallest_series(series, stars):
    network = planned(molecules_of(series))
    assert [len(star.names) for star in network.stars] == [2] * stars
    assert list(network.left_out) == ([] if stars else ["C"]) and not network.warnings


def test_a_boundary_of_charge_is_crossed_twice_by_pairs():
    molecules = molecules_of("CCO CCCO CCCCO CC(C)CO CC[NH3+] CCC[NH3+] CCCC[NH3+] CC(C)C[NH3+]")
    stars = planned(molecules).stars
    crossing = [star for star in stars if len({"+" in name for name in star.names}) == 2]
    assert [len(star.names) for star in crossing] == [2, 2] and survives_any_failure(list(molecules), stars)


def test_what_cannot_be_joined_is_left_out_by_name():
    network = planned(molecules_of(f"{TETRA_ANION} CCO [H][H] CCN"))
    assert [star.names for star in network.stars] == [("CCO", "CCN")]
    assert "net charge" in network.left_out[TETRA_ANION] and "no heavy atom" in network.left_out["[H][H]"]
    molecules = molecules_of(f"{TETRA_ANION} CCO CC(=O)[O-]")
    stars = planned(molecules).stars
    assert count_parts(list(molecules), stars) == 1
    assert not any({TETRA_ANION, "CCO"} <= set(star.names) for star in stars)


def test_large_changes_and_lost_poses_are_named():
    (warning,) = planned(molecules_of("Cc1ccccc1 Cc1cccc2ccccc12")).warnings
    assert "14 in ('Cc1ccccc1', 'Cc1cccc2ccccc12')" in warning
    molecule = molecule_of("C[C@H](O)c1ccccc1")
    poses = {
        "a": molecule,
        "same": molecule,
        "mirrored": moved(molecule, -np.eye(3)),
        "far": moved(molecule, shift=20),
    }
    network = planned(poses, same_frame=True)
    assert count_parts(list(poses), network.stars) == 1
    assert "'far')" in network.warnings[-1] and "first ligand's pose" in network.warnings[-1]


def test_new_ligands_join_without_old_pairs_being_mapped(searches):
    molecules = molecules_of(SERIES)
    names = list(molecules)
    old = planned({name: molecules[name] for name in names[:-4]}).stars
    searches.clear()
    stars = planned(molecules, existing=[star.names for star in old]).stars
    known = [molecules[name] for name in names[:-4]]
    assert searches and all(sum(shape.molecule in known for shape in shapes) <= 1 for shapes in searches)
    assert survives_any_failure(names, stars, old)
    assert not planned(molecules, existing=[star.names for star in old + stars]).stars


def test_parts_that_have_run_are_joined_again():
    molecules = molecules_of("CO CCO CCCO CCCCO")
    old = [Star(("CO", "CCO"), None), Star(("CCCO", "CCCCO"), None)]
    stars = planned(molecules, existing=[star.names for star in old]).stars
    assert len(stars) == 2 and survives_any_failure(list(molecules), stars, old)


def test_searches_grow_as_the_ligands_and_not_as_their_pairs(searches):
    kinds = list(molecules_of("CO CN CCO CCN CF").values())
    molecules = {str(number): kinds[number % 5] for number in range(60)}
    assert count_parts(list(molecules), plan_network(molecules, False).stars) == 1
    assert len(searches) < 10 * len(molecules)


def test_a_long_chain_gets_a_shortcut_only_if_it_is_cheap():
    chain = [(each, each + 1) for each in range(7)]
    assert shortcuts(np.full((8, 8), 2.0), chain) == [(0, 7)]
    assert shortcuts(np.full((8, 8), 20.0), chain) == []


def test_given_pairs_are_kept_as_they_are():
    molecules = molecules_of(f"CF CO CN CCO CCN {TETRA_ANION}")
    pairs = [("CCN", "CCO", None), ("CN", "CO", {0: 0}), ("CO", TETRA_ANION, None)]
    network = network_of_pairs(molecules, pairs, False)
    assert [(star.names, star.core.tolist()) for star in network.stars] == [(("CN", "CO"), [[0], [0]])]
    assert list(network.left_out) == ["CF", "CCO", "CCN", TETRA_ANION]
    assert len(network.warnings) == 1 and TETRA_ANION in network.warnings[0]


@pytest.mark.parametrize(
    ("series", "mapping", "sizes", "warning"),
    [
        ("CCc1ccccc1 CCc1cccs1", {each: each for each in range(5)}, [5, 4], "lost 2 of 5"),
        ("CCCCO CCCCO", {0: 0, 1: 1, 2: 2, 4: 4}, [2, 2], "lost 1 of 4"),
        ("CO CCO", {0: 1, 1: 2, 2: 0}, [0, 1], "lost 1 of 3"),
        ("C[C@H](F)Cl C[C@@H](F)Cl", {each: each for each in range(4)}, [1, 1], "lost 1 of 4"),
        ("CO CCO", {2: 3}, [0, 1], "searched"),
        ("CO CCO", {}, [0, 1], "searched"),
    ],
)
def test_a_given_mapping_is_cut_to_the_rules(series, mapping, sizes, warning):
    molecules = dict(zip("ab", map(molecule_of, series.split()), strict=True))
    network = network_of_pairs(molecules, [("a", "b", mapping)], False)
    (star,) = network.stars
    assert branch_sizes(star, molecules) == sizes and warning in network.warnings[-1]
    assert not broken_rules(list(molecules.values()), star.core)
    assert warning == "searched" or dict(star.core.T.tolist()).items() <= mapping.items()


@pytest.mark.parametrize(
    ("pair", "cause"),
    [
        (("C", "C", None), "itself"),
        (("C", "N", None), "no ligand is called 'N'"),
        (("C", "O", {0: 3}), "from 0 to 2"),
        (("C", "O", {-1: 0}), "from 0 to 4"),
        (("C", "O", {0: 0, 1: 0}), "different atoms"),
    ],
)
def test_a_bad_pair_is_named(pair, cause):
    with pytest.raises(InputError, match=cause):
        network_of_pairs(molecules_of("C O"), [pair], False)


def test_the_molecules_are_left_as_they_were():
    molecules = molecules_of("Cc1ccccc1 Oc1ccccc1 c1ccncc1")
    before = [Chem.MolToMolBlock(each) for each in molecules.values()]
    planned(molecules, same_frame=True)
    assert [Chem.MolToMolBlock(each) for each in molecules.values()] == before
