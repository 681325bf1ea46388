import pytest
from molecules.molecule_files import (
    ALANINE,
    PRMTOP,
    assert_same_physics,
    prepare,
    refusal,
    stock_system,
    write,
)
from openmm import app

from openmm_tss.molecules.system.lennard_jones import read_lennard_jones

# A diatomic with a virtual site, and Lennard-Jones in a custom force as CHARMM has it.
CHLORINE = """<ForceField>
<AtomTypes><Type name="X" class="X" element="Cl" mass="35.45"/><Type name="V" class="V" mass="0"/></AtomTypes>
<Residues><Residue name="CL2">
<Atom name="A" type="X"/><Atom name="B" type="X"/><Atom name="V" type="V"/><Bond from="0" to="1"/>
<VirtualSite type="average2" index="2" atom1="0" atom2="1" weight1="0.5" weight2="0.5"/>
</Residue></Residues>
<HarmonicBondForce><Bond class1="X" class2="X" length="0.2" k="1e5"/></HarmonicBondForce>
<NonbondedForce coulomb14scale="0.833333" lj14scale="0.5">
<Atom type="X" charge="0.1" sigma="1" epsilon="0"/><Atom type="V" charge="-0.2" sigma="1" epsilon="0"/>
</NonbondedForce>
<LennardJonesForce lj14scale="0.5">
<Atom type="X" sigma="0.34" epsilon="1.2"/><Atom type="V" sigma="1" epsilon="0"/>
</LennardJonesForce>
</ForceField>"""
WATER_WITH_NBFIX = """<ForceField><Include file="spce.xml"/><Include file="chlorine.xml"/>
<LennardJonesForce lj14scale="0.5">
<Atom type="spce-O" sigma="1" epsilon="0"/><Atom type="spce-H" sigma="1" epsilon="0"/>
<NBFixPair type1="X" type2="spce-O" sigma="0.31" epsilon="0.77"/>
</LennardJonesForce></ForceField>"""


@pytest.fixture
def chlorine(tmp_path):
    """Both atoms have the same name and there is no CONECT record."""
    write(tmp_path / "chlorine.xml", CHLORINE)
    rows = [f"HETATM    1 CL   UNL     1    {x:8.3f}   0.000   0.000\n" for x in (0, 2)]
    return write(tmp_path / "chlorine.pdb", "".join(rows))


def test_a_ligand_gets_its_template_and_virtual_site(chlorine):
    prepared = prepare(chlorine, forcefields=[chlorine.with_suffix(".xml")])
    assert prepared.solute.tolist() == [0, 1, 2]
    assert prepared.positions[2] == pytest.approx(prepared.positions[:2].mean(axis=0))
    table = read_lennard_jones(prepared.system)
    assert table.custom_forces == ()
    assert table.sigma[table.types[0], table.types[3]] == pytest.approx((0.34 + 0.315075) / 2, rel=1e-6)


def test_a_force_fields_own_water_keeps_its_special_pairs(tmp_path, chlorine):
    path = write(tmp_path / "all.xml", WATER_WITH_NBFIX)
    prepared = prepare(chlorine, forcefields=[path], water="opc")
    assert_same_physics(
        prepared.system, stock_system(app.ForceField(str(path)), prepared.topology), prepared.positions, 1e-3
    )
    table = read_lennard_jones(prepared.system)
    assert table.epsilon[table.types[0], table.types[3]] == pytest.approx(0.77)
    assert prepared.input_files == (chlorine, path, tmp_path / "chlorine.xml")
    assert "water: opc was not applied" in prepared.warnings[0]


@pytest.mark.parametrize("included", [False, True])
@pytest.mark.parametrize(
    "payload",
    [
        "<Script>{code}</Script>",
        "<InitializationScript>{code}</InitializationScript>",
        '<NonbondedForce coulomb14scale="0.833333" lj14scale="0.5" useDispersionCorrection="{code}"/>',
        '<LennardJonesForce lj14scale="0.5" useDispersionCorrection="{code}"/>',
    ],
)
def test_code_in_a_force_field_is_never_run(tmp_path, payload, included):
    marker = tmp_path / "ran"
    code = f"open('{marker.as_posix()}', 'w').close()"
    path = write(tmp_path / "code.xml", f"<ForceField>{payload.format(code=code)}</ForceField>")
    if included:
        path = write(tmp_path / "outer.xml", '<ForceField><Include file="code.xml"/></ForceField>')
    assert "code.xml" in refusal(ALANINE, forcefields=["amber14-all.xml", path])
    assert not marker.exists()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("HarmonicBondForce", "HarmonicBond", "does not know <HarmonicBond>"),
        ('class2="X" length', 'class2="V" length', "has no bond from CL"),
        ("</ForceField>", "", "cut short: no element found: line 14"),
        ("<ForceField>", '<!DOCTYPE x [<!ENTITY a "b">]><ForceField>', "entity"),
        ("<ForceField>", '<ForceField><Include file="absent.xml"/>', "absent.xml: there is no such"),
    ],
)
def test_faulty_force_fields_are_refused(chlorine, old, new, cause):
    path = write(chlorine.with_suffix(".xml"), CHLORINE.replace(old, new))
    assert cause in refusal(chlorine, forcefields=[path])


def test_opls_scaling_without_its_mixing_rule_draws_a_warning(chlorine):
    text = CHLORINE.replace("0.833333", "0.5").partition("<LennardJonesForce")[0] + "</ForceField>"
    assert "OPLS" in prepare(chlorine, forcefields=[write(chlorine.with_suffix(".xml"), text)]).warnings[0]


def test_implicit_solvent_is_refused_by_name():
    assert "implicit solvent" in refusal(ALANINE, forcefields=["amber99sb.xml", "amber99_obc.xml"])


def test_a_force_field_that_has_no_use_is_reported():
    assert "was not used" in prepare(PRMTOP, forcefields=["charmm36.xml"]).warnings[0]
