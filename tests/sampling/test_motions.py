"""The verdict on a molecule's own states, from made-up histories, and what is planned for a real site."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.cavities import caged
from support.hybrids import residues
from support.ligands import models_of, write_charged
from support.molecular import KT

from openmm_tss.molecules.record import Record
from openmm_tss.molecules.torsions.flexibility import flexibility_of
from openmm_tss.molecules.torsions.profiles import SlowTorsion
from openmm_tss.molecules.torsions.rotors import Rotor, dihedral_angles
from openmm_tss.sampling.ladder.motions import watching
from openmm_tss.sampling.ladder.motions.conformers import excuse_wells_in_site, plan_starts
from openmm_tss.sampling.ladder.motions.site import plan_ligand_turns, plan_pose, plan_site
from openmm_tss.sampling.ladder.motions.verdict import reviewed
from openmm_tss.sampling.ladder.settings import SiteMoveSettings
from openmm_tss.tss import Analysis

RUNGS, SAMPLES = 8, 4000
TORSION = {"name": "A–B–C–D", "atoms": [4, 5, 6, 7], "period": 360}
WATERS = {"names": ["C1", "Cl2"], "are_moved": True}
POSE = {"groups": [[0], [1]], "names": ["N1", "S2"]}
CONVERGED = Analysis(None, "mbar", {}, {}, None, 9.0, None, None, 0, True, [])


def warnings_for(facts, rungs=None, replicas=1, **columns):
    """For each end state after the first."""
    size = len(next(iter(columns.values())))
    rungs = np.random.default_rng(0).integers(RUNGS, size=size) if rungs is None else np.array(rungs)
    columns = {name: np.array(each, float).reshape(size, -1) for name, each in columns.items()}
    columns |= {
        "cycle": np.arange(size) % (size // replicas),
        "replica": np.arange(size) // (size // replicas),
    }
    columns |= {"move": np.zeros(size), "rung": rungs, "window": np.zeros(size, np.int64)}
    ends = len(facts.get("states", "ab")) - 1
    found = reviewed({"rungs": [{}] * RUNGS} | facts, columns, [CONVERGED] * ends, [np.arange(RUNGS)])
    assert all(each.converged == (not each.warnings) for each in found)
    return [each.warnings for each in found] if ends > 1 else found[0].warnings


def switching(stays, noise=0.0):
    """0 and 1 in turn."""
    return np.arange(SAMPLES) * stays // SAMPLES % 2 + np.random.default_rng(1).normal(0, noise, SAMPLES)


def test_the_verdict_needs_every_well_entered_and_the_main_ones_carried_to_the_ends_more_than_once():
    facts = {"torsions": [TORSION | {"wells": [0, 180], "is_lowered": True}]}
    angles, rungs = [5, 170, -175, 170, -5, 5], [3, 3, 0, 3, 3, 7]
    assert not warnings_for(facts, 4 * rungs, torsions=4 * angles)
    (rattling,) = warnings_for(facts, 10 * [0, 3, 7], torsions=10 * [5, 120, -20])
    assert "A–B–C–D (atoms 4, 5, 6, 7) never turned to its conformer near 180°" in rattling
    assert "never turned" in warnings_for(facts, 4 * [0, 3, 7], 2, torsions=6 * [0] + 6 * [180])[0]
    assert "seldom" in warnings_for(facts, rungs + 3 * [3, 3, 3, 3, 3, 7], torsions=4 * angles)[0]


def test_a_well_reaches_most_of_the_way_to_its_saddles():
    steps = np.radians(15 * np.arange(24))
    profile = SlowTorsion(
        None, None, 6 * np.cos(2 * steps) - 8 * np.cos(steps) + 3 * np.cos(3 * steps), np.array([4, 20]), 0
    )
    assert profile.basins.tolist() == [[4, 8], [8, 4]]
    facts = {
        "torsions": [
            TORSION | {"wells": [60, -60], "is_lowered": True, "basins": (15 * profile.basins).tolist()}
        ]
    }
    assert not warnings_for(facts, torsions=240 * switching(12) - 120)
    assert warnings_for(facts, torsions=np.where(switching(12), 60, -150))


def test_in_a_star_a_high_well_need_not_be_entered_but_must_be_left_and_only_its_own_state_is_doubted():
    states = [{"name": name, "rung": rung} for name, rung in (("a", 1), ("b", 4), ("c", 7))]
    torsion = TORSION | {"wells": [0, 180], "optional": [180], "is_lowered": True, "state": "c"}
    facts = {"states": states, "torsions": [torsion]}
    assert warnings_for(facts, torsions=np.zeros(SAMPLES)) == [[], []]
    of_b, (of_c,) = warnings_for(facts, torsions=np.full(SAMPLES, 180))
    assert not of_b and "A–B–C–D of c never turned to its conformer near 0°" in of_c
    torsion["state"] = "a"
    assert all(warnings_for(facts, torsions=np.full(SAMPLES, 180)))


@pytest.mark.parametrize(
    ("facts", "column", "of", "words"),
    [
        ({"angles": [TORSION]}, "angles", lambda x: 60 + 120 * x, "A–B–C–D (atoms 4, 5, 6, 7) is near"),
        ({"pose": POSE}, "pose", lambda x: np.outer(x, [0, 0.1, 0, 0.4, 0, 0]), "S2 moves 0.4 nm"),
        (
            {"buried_waters": WATERS},
            "buried_waters",
            lambda x: np.outer(x, [0, 1, 1]) + 1,
            "1 or 2 buried waters beside Cl2",
        ),
    ],
)
def test_two_states_that_are_seldom_exchanged_are_named(facts, column, of, words):
    def found(history, replicas=1):
        return warnings_for(facts, replicas=replicas, **{column: of(history)})

    assert words in found(switching(3, 0.2))[0] and "only once" in found(switching(3, 0.2))[0]
    assert "never" in found(switching(2, 0.2), replicas=2)[0]
    assert not found(switching(8, 0.2)) and not found(switching(1, 0.2))
    assert not found(1.0 * (np.arange(SAMPLES) > 0.9 * SAMPLES))


def test_a_site_that_fills_at_the_other_end_does_not_hide_a_trapped_water():
    rungs = np.abs(np.arange(SAMPLES) // 25 % (2 * RUNGS - 2) - RUNGS + 1)
    counts = np.where(rungs < 4, switching(2), 2 * (np.arange(SAMPLES) // 350 % 2))
    found = warnings_for({"buried_waters": WATERS}, rungs, 2, buried_waters=np.outer(counts, [0, 1, 1]))
    assert len(found) == 1 and "in state 'coupled'" in found[0]


@pytest.mark.parametrize("effect", [0.0, 2.0])
def test_a_slow_side_chain_is_doubted_only_if_its_states_give_different_answers(effect):
    rng, state = np.random.default_rng(2), switching(2)
    rungs, centres = rng.integers(RUNGS, size=SAMPLES), np.linspace(0, 2, RUNGS)
    potentials = (rng.normal(centres[rungs])[:, None] - centres) ** 2 / 2 + np.outer(
        state, effect * centres / 2
    )
    facts = {"angles": [TORSION | {"residue": "VAL 111"}]}
    found = warnings_for(facts, rungs, angles=60 + 120 * state, reduced_potentials=potentials)
    assert ["of VAL 111" in each for each in found] == [True] * bool(effect)


def test_a_caged_water_counts_as_buried_and_one_in_the_bulk_does_not():
    _, positions, box, centre, _, waters = caged(0.0)
    points = np.vstack([positions, centre + 0.1, centre + box.diagonal() / 2])
    counts = [
        watching._watch_waters(np.array([atom]), waters[:, 0], points, box)["buried_waters"]
        for atom in (-2, -1)
    ]
    assert counts[0][-1] >= 1 and counts[1][-1] == 0


def ligand(tmp_path, smiles):
    write_charged(tmp_path / "ligand.sdf", smiles)
    return models_of(tmp_path / "ligand.sdf", charges="file", ligand_forcefield="openff-2.2.0")[0]


def test_the_pose_is_blind_to_the_motion_of_the_whole_and_to_a_flip_that_changes_nothing(tmp_path):
    model, record, rng = ligand(tmp_path, "Fc1ccccc1"), Record(), np.random.default_rng(3)
    given = np.vstack([model.positions, rng.normal(0, 0.6, (8, 3))])
    plan_pose(model.topology, lining := np.arange(12, 20), np.arange(7), record)
    groups = [np.array(each) for each in record.facts["pose"]["groups"]]

    def shift(positions):
        return np.abs(
            watching._watch_pose(lining, groups, given, True, positions, 5 * np.eye(3))["pose"]
        ).max()

    flipped, spun = (
        given[[*order, *range(7, 20)]] for order in ([0, 1, 6, 5, 4, 3, 2], [0, 4, 5, 6, 1, 2, 3])
    )
    flipped[:12, 0] += 5
    assert shift(Rotation.from_rotvec([0.1, 2, 0]).apply(given) + 1) < 1e-3 and shift(
        flipped
    ) < 1e-3 < 0.2 < shift(spun)


def test_replicas_start_in_different_wells(tmp_path):
    model, record = ligand(tmp_path, "OC=O"), Record()
    (torsion,) = flexibility_of(model.system, model.topology, model.positions, np.arange(5), KT).slow
    plan_starts([torsion], model.topology, model.positions, record)
    starts = watching.in_conformers(record.facts, [{"positions": model.positions}] * 3)
    first, second, third = (
        np.cos(dihedral_angles(each["positions"], torsion.rotor.dihedrals[:1]))[0] for each in starts
    )
    assert first == third and first * second < -0.9


@pytest.mark.parametrize(
    ("residue", "rotamers"), [("VAL", [3]), ("LEU", [3, 3]), ("PHE", [3, 1]), ("ASN", [3, 2]), ("SER", [3])]
)
def test_a_side_chain_turns_about_its_own_bonds_and_never_the_backbone(residue, rotamers):
    model, record = residues(residue)[1].model, Record()
    (beta,) = (atom.index for atom in model.topology.atoms() if atom.name == "CB")
    place = model.system, model.topology, model.positions
    plan_site(*place, np.array([beta]), {beta: "CB"}, np.array([0]), SiteMoveSettings(), record)
    (chain,), names = record.facts["side_chains"], [atom.name for atom in model.topology.atoms()]
    assert [count for *_, count in chain["bonds"]] == rotamers
    assert [names[atom] for atom in chain["bonds"][0][0]] == ["CA", "CB"]
    assert {names[atom] for atom in chain["bonds"][0][1]}.isdisjoint({"N", "C", "CA", "HA", "O"})


@pytest.mark.parametrize("has_room", [True, False])
def test_a_ring_is_flipped_by_jumps_and_is_excused_a_well_that_the_pocket_blocks(tmp_path, has_room):
    model, record = ligand(tmp_path, "Clc1ccccc1-c1ccc(cc1F)C(C)(C)C"), Record()
    rotors = flexibility_of(
        model.system, model.topology, model.positions, np.arange(len(model.positions)), KT
    ).rotors
    (rotor,) = (each for each in rotors if each.fold == 1)
    plan_ligand_turns([rotor], model.system, model.topology, record)
    ((axis, moving, rotamers),) = record.facts["side_chains"][0]["bonds"]
    assert (axis, rotamers) == ([7, 6], 2) and set(moving) >= set(range(7)) and len(moving) == 11
    flipped = Rotor(rotor.dihedrals[:, ::-1], np.array(moving), 1).turned(model.positions, np.pi)
    now = round(np.degrees(dihedral_angles(model.positions, rotor.dihedrals)[0]))
    torsion = TORSION | {
        "atoms": rotor.dihedrals[0].tolist(),
        "wells": [now, now + 180],
        "optional": [],
        "is_lowered": True,
        "state": "a",
    }
    positions, record.facts["torsions"] = np.vstack([model.positions, flipped[0] + has_room]), [torsion]
    excuse_wells_in_site(model.topology, positions, np.array([-1]), np.arange(7), record)
    assert torsion["optional"] == [now + 180, now] * (not has_room) and bool(record.warnings) != has_room
