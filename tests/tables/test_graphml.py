"""GraphML, as OpenFE writes it. The copies in it are shuffled, so the right atoms are known."""

import io
import json
from functools import cache
from xml.sax.saxutils import escape

import numpy as np
import pytest
from rdkit import Chem
from rdkit.Chem import rdDistGeom, rdMolTransforms
from scipy.spatial.transform import Rotation

from openmm_tss.errors import InputError
from openmm_tss.molecules.record import Record
from openmm_tss.tables.graphml import MAX_NODES
from openmm_tss.tables.pairs import read_network

LIGANDS = {
    "acid": "CC(C)(C)c1ccc(cc1)[C@H](F)CC(=O)[O-]",
    "benzene": "c1ccccc1",
    "18": "C=C/C=C/C[S@](=O)C(F)(F)F",
}
KEYS = '<key id="d0" attr.name="moldict"/><key id="d1" attr.name="mapping"/><key id="d2" attr.name="name"/>'


@cache
def posed(smiles, seed=1):
    molecule = Chem.AddHs(Chem.MolFromSmiles(smiles))
    rdDistGeom.EmbedMolecule(molecule, randomSeed=seed)
    return molecule


def npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue().decode("latin-1")


def node(label, molecule, name, move=lambda points: points, **changes):
    stored = {
        "atoms": [[a.GetAtomicNum(), 0, a.GetFormalCharge(), False, 0, 0, {}] for a in molecule.GetAtoms()],
        "bonds": [
            [bond.GetBeginAtomIdx(), bond.GetEndAtomIdx(), int(bond.GetBondType()), 0, {}]
            for bond in molecule.GetBonds()
        ],
        "conformer": [npy(move(molecule.GetConformer().GetPositions())), {}],
        "molprops": {"ofe-name": name},
    }
    return f'<node id="{label}"><data key="d0">{escape(json.dumps(stored | changes))}</data></node>'


def edge(source, target, mapping=None):
    data = f'<data key="d1">{json.dumps(mapping)}</data>' * (mapping is not None)
    return f'<edge source="{source}" target="{target}">{data}</edge>'


def shuffled(molecule, seed):
    """And the original's atom for each of the copy's."""
    order = np.random.default_rng(seed).permutation(molecule.GetNumAtoms()).tolist()
    return Chem.RenumberAtoms(molecule, order), order


@pytest.fixture
def read(tmp_path):
    def read(*parts, ligands=None, absent=(), top=""):
        body = f"{KEYS}<graph>{''.join(parts)}</graph>"
        text = f'{top}<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{body}</graphml>'
        (path := tmp_path / "n.xml").write_text(text, "utf-8")
        molecules = ligands or {name: posed(smiles) for name, smiles in LIGANDS.items()}
        return read_network(path, molecules, absent, record := Record()), record

    return read


def turned(points):
    return Rotation.from_rotvec([0.4, 0.3, 2.6]).apply(points) + 30


def shaken(points):
    return points + np.random.default_rng(1).uniform(-0.1, 0.1, points.shape) + 0.3


@pytest.mark.parametrize("names", [["acid", "benzene", 18], ["", "", ""], ["x", "benzene", "y"]])
@pytest.mark.parametrize("move", [np.copy, turned, shaken])
def test_mappings_come_back_in_the_ligands_own_order(read, move, names):
    copies, orders = zip(*(shuffled(posed(each), 2) for each in LIGANDS.values()), strict=True)
    nodes = [node(k, copy, names[k], move) for k, copy in enumerate(copies)]
    # Between them, these cover every atom.
    count = len(orders[2])
    stored = [
        (0, 2, [[i, i] for i in range(count)]),
        (1, 0, [[i, len(orders[0]) - 1 - i] for i in range(12)]),
    ]
    network, record = read(*nodes, *(edge(*each) for each in stored))
    titles = list(LIGANDS)
    assert network == [
        (titles[a], titles[b], {orders[a][i]: orders[b][j] for i, j in pairs}) for a, b, pairs in stored
    ]
    assert not record.warnings


@pytest.mark.parametrize("seed", range(2, 8))
def test_another_conformer_keeps_every_hand_and_side(read, seed):
    ligand = posed(smiles := "C=CCC(C)(C)CCC(F)F")
    copy, _ = shuffled(posed(smiles, seed), seed)
    same = [[i, i] for i in range(ligand.GetNumAtoms())]
    parts = node(0, copy, "a"), node(1, ligand, "b"), edge(0, 1, same)
    ((*_, mapping),), _ = read(*parts, ligands={"a": ligand, "b": ligand})
    ours = Chem.RenumberAtoms(ligand, sorted(mapping, key=mapping.get))

    def labelled(molecule):
        """With every atom its own isotope, RDKit sees a stereocentre in each CH2."""
        for atom in molecule.GetAtoms():
            atom.SetIsotope(100 + atom.GetIdx())
        Chem.AssignStereochemistryFrom3D(molecule)
        return Chem.MolToSmiles(molecule)

    assert labelled(ours) == labelled(copy) and "@" in labelled(ours)


def test_poses_of_one_molecule_go_to_the_nearest_ligand(read):
    first, second = posed("CCCCO"), Chem.Mol(posed("CCCCO"))
    angle = rdMolTransforms.GetDihedralDeg(first.GetConformer(), 0, 1, 2, 3)
    rdMolTransforms.SetDihedralDeg(second.GetConformer(), 0, 1, 2, 3, angle + 120)
    network, _ = read(
        node(0, second, "x"), node(1, first, "x"), edge(0, 1), ligands={"a": first, "b": second}
    )
    assert network == [("b", "a", None)]


def test_a_node_may_lack_hydrogens_or_be_another_resonance_form(read):
    ligands = {"a": posed("Cc1cccs1"), "b": posed("CC(=O)[O-]")}
    other = Chem.Mol(posed("CC([O-])=O"))
    other.GetConformer().SetPositions(ligands["b"].GetConformer().GetPositions())
    parts = node(0, Chem.RemoveHs(ligands["a"]), "a"), node(1, other, "b"), edge(0, 1, [[0, 0], [2, 2]])
    assert read(*parts, ligands=ligands)[0] == [("a", "b", {0: 0, 2: 2})]


@pytest.mark.parametrize(
    ("title", "smiles", "cause"),
    [
        ("benzene", "c1ccccn1", "it is C5H5N, and the ligand is C6H6"),
        ("benzene", "C=C1C=CC=C1", "bonded otherwise"),
        ("acid", LIGANDS["acid"].replace("@", "@@"), "stereoisomer"),
        ("18", LIGANDS["18"].replace("@", "@@"), "stereoisomer"),
        ("18", LIGANDS["18"].replace("C=C/C[", "C=C\\C["), "stereoisomer"),
    ],
)
def test_another_molecule_under_a_ligands_title_is_refused(read, title, smiles, cause):
    with pytest.raises(InputError, match=f"node mol0: it is not the ligand '{title}': .*{cause}"):
        read(node("mol0", posed(smiles), title))


def test_nodes_that_will_not_run_lose_their_edges(read):
    nodes = [node(name, posed(smiles), name) for name, smiles in (LIGANDS | {"x": "CO", "y": "CN"}).items()]
    edges = edge("acid", "x", [[0, 0]]), edge("y", "acid", [[0, 0]]), edge("acid", "18", [[0, 1]])
    network, record = read(*nodes, *edges, edge("18", "acid", [[2, 2]]), absent=["y"])
    assert network == [("acid", "18", {0: 1})]
    assert len(record.warnings) == 1 and "has no 'x'" in record.warnings[0] and "'y'" in record.notes[0]
    with pytest.raises(InputError, match="has no 'x', 'y', and no edge is left"):
        read(*nodes, *edges[:2])


def test_plain_graphml_names_its_nodes_by_id_or_by_name(read):
    nodes = '<node id="acid"/><node id="18"><data key="d2">benzene</data></node>'
    network, record = read(nodes, edge("acid", "18", [[0, 0]]), top='<?xml version="1.0"?>\n')
    assert network == [("acid", "benzene", None)] and "not used" in record.warnings[0]


@pytest.mark.parametrize(
    ("changes", "mapping", "message"),
    [
        ({"conformer": [npy(np.full((12, 3), None)), {}]}, [], "node 0: its conformer is not an array"),
        ({"conformer": [npy(np.full((12, 3), np.nan)), {}]}, [], "node 0: a coordinate"),
        ({"conformer": [npy(np.ones((12, 3)))[:-8], {}]}, [], "node 0: its molecule is damaged"),
        ({"conformer": ["text", {}]}, [], "damaged"),
        ({"bonds": [[0, 99, 1]]}, [], "damaged"),
        ({"atoms": None}, [], "damaged"),
        ({"atoms": [[6, 0, 0]] * 251}, [], "limit is 250"),
        ({}, [[12, 0]], "edge 1: .*an atom that 'benzene' does not have"),
        ({}, [[0, -1]], "an atom that 'acid' does not have"),
        ({}, [[0, 1], [2, 1]], "an atom of 'acid' twice"),
        ({}, [1, 2], "not a list of pairs"),
    ],
)
def test_damaged_molecules_and_mappings_are_refused(read, changes, mapping, message):
    nodes = node(0, posed(LIGANDS["benzene"]), "benzene", **changes), node(1, posed(LIGANDS["acid"]), "acid")
    with pytest.raises(InputError, match=message):
        read(*nodes, edge(0, 1, mapping))


@pytest.mark.parametrize(
    ("top", "body", "message"),
    [
        ("<!DOCTYPE graphml>", "", "DOCTYPE"),
        ('<!DOCTYPE graphml [<!ENTITY a "acid">]>', '<node id="&a;"/>', "DOCTYPE"),
        ("", "<node", "malformed"),
        ("", '<node id="acid"/>' * 2, "two nodes have the id"),
        ("", '<node id="acid"/>' + edge("acid", "acid"), "edge 1: 'acid' is paired with itself"),
        ("", '<node id="acid"/>' + edge("acid", "benzene"), "edge 1: .* is not a node"),
        pytest.param("", "<node/>" * (MAX_NODES + 1), "limit is 1,000", id="nodes"),
    ],
)
def test_bad_graphs_are_refused(read, top, body, message):
    with pytest.raises(InputError, match=message):
        read(body, top=top)
