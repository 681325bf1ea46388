import re
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import openmm
import pytest
from rdkit import Chem
from rdkit.Chem import rdDistGeom
from support.hybrids import assert_tip_is_plain, hybrid_of
from support.ligands import charges_of, models_of, write_charged
from support.manual import ROOT

from openmm_tss.errors import InputError
from openmm_tss.molecules.ligands.programs import OPENFF_PACKAGES, describe_tools, require_openff
from openmm_tss.molecules.networks.core import common_core
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.system.isomers import stiff_bonds
from openmm_tss.molecules.system.model import EndState
from openmm_tss.report.methods import Citations, _model

SAGE = "openff-2.2.0"
SERIES = "CC(=O)Nc1ccc(Cl)cn1 c1c[nH]cn1 CC(=O)[O-] C[C@H](F)C[NH+](C)C N#CCS(=O)(=O)N CCN(C)O"


@pytest.fixture(scope="module")
def toolkit():
    try:
        require_openff()
    except InputError as error:
        pytest.skip(str(error))
    import openff.toolkit

    return openff.toolkit


@pytest.fixture(scope="module")
def sage_text(toolkit):
    paths = map(Path, toolkit.get_available_force_fields(full_paths=True))
    return next(path for path in paths if path.name == f"{SAGE}.offxml").read_text("utf-8")


def evaluate(system, positions):
    context = openmm.Context(system, openmm.VerletIntegrator(1), openmm.Platform.getPlatform("Reference"))
    context.setPositions(positions)
    state = context.getState(energy=True, forces=True)
    return state.getPotentialEnergy()._value, state.getForces(asNumpy=True)._value


def assert_same(system, other, positions):
    (energy, forces), (expected, expected_forces) = evaluate(system, positions), evaluate(other, positions)
    assert energy == pytest.approx(expected, abs=1e-7)
    assert forces == pytest.approx(expected_forces, abs=1e-6)


def test_sage_has_the_energies_and_forces_of_interchange(toolkit, tmp_path):
    given = write_charged(path := tmp_path / "x.sdf", SERIES)
    forcefield = toolkit.ForceField("openff_unconstrained-2.2.0.offxml")
    theirs = toolkit.Molecule.from_file(str(path), allow_undefined_stereo=True)
    ours = models_of(path, ligand_forcefield=SAGE, charges="file")
    for model, molecule, charges in zip(ours, theirs, given, strict=True):
        interchange = forcefield.create_interchange(molecule.to_topology(), charge_from_molecules=[molecule])
        expected = interchange.to_openmm_system()
        assert charges_of(model) == pytest.approx(charges, abs=1e-12)
        assert not model.system.getNumConstraints()
        rdDistGeom.EmbedMultipleConfs(conformers := Chem.Mol(molecule.to_rdkit()), 3, randomSeed=1)
        for positions in (
            model.positions,
            *(each.GetPositions() / 10 for each in conformers.GetConformers()),
        ):
            assert_same(model.system, expected, positions)
    assert (1, 3) in stiff_bonds(ours[0].system, ours[0].topology)  # The amide.


def test_both_force_fields_share_charges_and_names_and_the_report_tells_them_apart(toolkit):
    record = Record()
    (gaff,), (sage,) = (
        models_of("smiles:OCCl", record=record, ligand_forcefield=name)
        for name in ("gaff2", f"{SAGE}.offxml")
    )
    assert charges_of(sage) == pytest.approx(charges_of(gaff), abs=1e-7)
    assert [atom.name for atom in sage.topology.atoms()] == [atom.name for atom in gaff.topology.atoms()]
    stored = SimpleNamespace(record=SimpleNamespace(facts={"notes": record.notes}))
    first, second = _model([stored], Citations())
    assert first == "Small molecules' parameters are GAFF2 with AM1-BCC charges, from AmberTools."
    assert re.search(r"are openff-2.2.0 \(openff_unconstrained-2.2.0.offxml, .* with AM1-BCC", second)


def test_library_charges_come_before_am1bcc(toolkit):
    chloride, water = models_of("smiles:[Cl-]", "smiles:O", ligand_forcefield=SAGE)
    assert charges_of(chloride).tolist() == [-1]
    assert charges_of(water) == pytest.approx([-0.834, 0.417, 0.417])


def test_a_file_is_remembered_and_keeps_its_constraints_and_scales(sage_text, tmp_path):
    text = sage_text.replace('scale14="0.8333333333"', 'scale14="0.25"')
    (own := tmp_path / "own.offxml").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    (charges,) = write_charged(path := tmp_path / "x.sdf", "CO")
    (model,) = models_of(path, record=(record := Record()), ligand_forcefield=str(own), charges="file")
    assert record.files == [own]
    assert re.search("parameters are own.offxml .* with the partial charges in x.sdf", record.notes[-1])
    assert model.system.getNumConstraints() == 4
    (force,) = (each for each in model.system.getForces() if isinstance(each, openmm.NonbondedForce))
    rows = map(force.getExceptionParameters, range(force.getNumExceptions()))
    products = {frozenset(row[:2]): row[2]._value for row in rows}
    assert products[frozenset((2, 5))] == pytest.approx(0.25 * charges[2] * charges[5])


SITE = """<VirtualSites version="0.3"><VirtualSite type="BondCharge" name="EP" smirks="[#17:1]-[#6:2]"
 distance="0.1 * nanometer" match="all_permutations" charge_increment1="0.1 * elementary_charge"
 charge_increment2="0 * elementary_charge"/></VirtualSites></SMIRNOFF>"""


def small(sage_text):
    """Enough of Sage for chloromethane, and quick to read."""
    term = re.compile(r"\s*<(Bond|Angle|Proper|Improper|Atom) smirks")
    wanted = re.compile(r'id="(b71|b84|a1|a2|n3|n16|n24)"')
    return "\n".join(line for line in sage_text.split("\n") if not term.match(line) or wanted.search(line))


@pytest.mark.parametrize(
    ("pattern", "replacement", "cause"),
    [
        ("</SMIRNOFF>", SITE, "1 virtual site"),
        ("</SMIRNOFF>", "", "cannot be read as a SMIRNOFF force field: no element found: line"),
        ("(?s)<Angles.*</Angles>", "", "no section Angles"),
        ('<Bond .*id="b71".*', "", "no parameters for the bond C0-Cl1"),
        ('<Atom .*id="n24".*', "", "cannot be applied"),
        ("scale14=", "scale_14=", "scale_14"),
        (' k="[^"]*"', ''' k="__import__('pathlib').Path('ran').touch()"''', "cannot be read"),
    ],
    ids=range(7),
)
def test_a_faulty_force_field_is_named(sage_text, tmp_path, monkeypatch, pattern, replacement, cause):
    monkeypatch.chdir(tmp_path)
    Path("own.offxml").write_text(re.sub(pattern, replacement, small(sage_text)), "utf-8")
    with pytest.raises(InputError, match=f"own.offxml.*{cause}"):
        models_of("smiles:CCl", ligand_forcefield="own.offxml", dry_run=True)
    assert not Path("ran").exists()


def test_another_charge_model_gets_a_warning(sage_text, tmp_path):
    section = '<ChargeIncrementModel version="0.4" partial_charge_method="formal_charge"/>'
    (own := tmp_path / "own.offxml").write_text(
        re.sub("<ToolkitAM1BCC.*", section, small(sage_text)), "utf-8"
    )
    models_of(
        "smiles:CCl", "smiles:CCl", record=(record := Record()), ligand_forcefield=str(own), dry_run=True
    )
    assert ["ChargeIncrementModel" in warning for warning in record.warnings] == [True]


@pytest.mark.parametrize("name", ["sage", "openff-9.9.9", "absent.offxml"])
def test_an_unknown_name_lists_those_installed(toolkit, name):
    with pytest.raises(InputError, match=rf"{name}: there is no such .*gaff2.*openff-2\.2\.0"):
        models_of("smiles:C", ligand_forcefield=name)


def test_without_the_toolkit_the_advice_is_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "openff.interchange", None)
    advice = f"pip install {' '.join(OPENFF_PACKAGES)}"
    with pytest.raises(InputError, match=advice):
        models_of("smiles:C", ligand_forcefield=SAGE)
    assert advice in describe_tools()["OpenFF toolkit"]
    extra = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["optional-dependencies"]
    assert tuple(re.match(r"[\w-]+", each)[0] for each in extra["openff"][1:]) == OPENFF_PACKAGES


def test_each_tip_of_a_hybrid_is_its_plain_system(toolkit, tmp_path):
    write_charged(path := tmp_path / "x.sdf", "CC(=O)NC CC(=O)NC=C")
    molecules = {each.GetProp("_Name"): each for each in Chem.SDMolSupplier(str(path), removeHs=False)}
    models = models_of(path, ligand_forcefield=SAGE, charges="file")
    states = map(EndState, molecules, models, common_core(molecules, None))
    hybrid = hybrid_of(list(states), "vacuum")
    forcefield = toolkit.ForceField(f"{SAGE}.offxml")  # With Interchange's own constraints.
    for index, molecule in enumerate(toolkit.Molecule.from_file(str(path))):
        plain = forcefield.create_openmm_system(molecule.to_topology(), charge_from_molecules=[molecule])
        assert_tip_is_plain(hybrid, index, plain, hybrid.edges[index].numbering, 1e-6)
