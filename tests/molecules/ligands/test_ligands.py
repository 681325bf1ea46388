from pathlib import Path

import numpy as np
import openmm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.molecular import ETHANOL, SYSTEMS

from openmm_tss.errors import InputError
from openmm_tss.molecules.ligands.chemistry import read_ligand
from openmm_tss.molecules.ligands.programs import keep, recall
from openmm_tss.molecules.ligands.supplied import posed_as
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.preparation import read_model
from openmm_tss.molecules.reading.sdf import Entry, chosen_entry, record_titles
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.molecules.system.forces import nonbonded_force
from openmm_tss.molecules.system.model import joined
from openmm_tss.molecules.system.plain import particle_parameters

SERIES = (SYSTEMS / "aromatics" / "aromatics.sdf").read_text("utf-8")


def ligand(smiles):
    return read_ligand(chosen_entry(Path(f"smiles:{smiles}"), None, Record()), Record())


def model_of(path):
    return read_model(MoleculeSource(Path(path)), SystemOptions(), Record())


def energy(model):
    platform = openmm.Platform.getPlatformByName("Reference")
    context = openmm.Context(model.system, openmm.VerletIntegrator(0.001), platform)
    context.setPositions(model.positions)
    return context.getState(getEnergy=True).getPotentialEnergy()._value


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_titles_survive_an_editor_and_a_damaged_record(tmp_path, encoding):
    path = tmp_path / "series.sdf"
    path.write_bytes(f"{SERIES}broken\n$$$$\n\n".replace("\n", "\r\n").encode(encoding))
    assert record_titles(path) == ["benzene", "toluene", "phenol", "broken"]
    assert read_ligand(chosen_entry(path, 3, Record()), Record()).molecule.GetNumAtoms() == 13
    with pytest.raises(InputError, match=r"record 4 \(broken\), line \d+"):
        read_ligand(chosen_entry(path, 4, Record()), Record())


@pytest.mark.parametrize(
    ("smiles", "cause"),
    [
        ("CC(N)O", "stereocentre at atom 1"),
        ("CC=CC", "double bond"),
        ("[CH3]", "radical"),
        ("C.O", "mixture"),
        ("C[SiH3]", "supported elements"),
        ("C C", "cannot be read"),
    ],
)
def test_doubtful_chemistry_is_named(smiles, cause):
    with pytest.raises(InputError, match=cause):
        ligand(smiles)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 1200), st.text(max_size=6))
def test_a_damaged_record_is_read_or_refused(place, text):
    entry = Entry(Path("x.sdf"), "", SERIES[:place] + text + SERIES[place + len(text) :], "x.sdf")
    try:
        assert read_ligand(entry, Record()).molecule.GetNumConformers() == 1
    except InputError as error:
        assert str(error).startswith("x.sdf: ")


@settings(max_examples=60)
@given(
    st.sampled_from([".sdf", ".mol2"]),
    st.sampled_from([b"", b"@<TRIPOS>MOLECULE\n"]),
    st.binary(max_size=200),
)
def test_any_bytes_are_refused_by_name(tmp_path_factory, suffix, start, content):
    path = tmp_path_factory.getbasetemp() / f"any{suffix}"
    path.write_bytes(start + content)
    with pytest.raises(InputError, match="any"):
        read_ligand(chosen_entry(path, 1, Record()), Record())


def test_a_damaged_or_unwritable_cache_is_harmless(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENMM_TSS_CACHE", str(tmp_path))
    keep("key", "a")
    assert [recall("key"), recall("other")] == ["a", None]
    (path,) = (tmp_path / "ligands").iterdir()
    path.write_bytes(path.read_bytes() + b"x")
    assert recall("key") is None
    monkeypatch.setenv("OPENMM_TSS_CACHE", str(path))
    keep("key", "d")
    assert recall("key") is None


def test_acetate_has_equal_oxygens_and_an_exact_charge(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENMM_TSS_CACHE", str(tmp_path))
    model = model_of("smiles:CC(=O)[O-]")
    charges = particle_parameters(nonbonded_force(model.system))[:, 0]
    assert charges[2] == charges[3] < -0.7
    assert charges.sum() == pytest.approx(-1, abs=1e-7)


def test_supplied_parameters_match_by_graph_and_join():
    first = model_of(ETHANOL)
    second, order = posed_as(first, ligand("OCC"))
    assert list(first.topology.atoms())[order[0]].element.symbol == "O"
    second.positions = second.positions + np.array([100.0, 0, 0])
    assert energy(joined(first, second)) == pytest.approx(energy(first) + energy(second), abs=1e-5)
    with pytest.raises(InputError, match="other atoms or bonds"):
        posed_as(first, ligand("COC"))
