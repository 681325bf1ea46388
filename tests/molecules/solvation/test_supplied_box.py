import numpy as np
import openmm
import pytest
from support.bilayers import write_bilayer, write_loose_patch

from openmm_tss.errors import InputError
from openmm_tss.molecules.options import Environment, SystemOptions
from openmm_tss.molecules.preparation import finish_assembly, into_new_water, read_assembly
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.molecules.system.bilayer import find_bilayer
from openmm_tss.molecules.system.pressure import coupling_sentences, membrane_of

MEMBRANE, ANISOTROPIC = openmm.MonteCarloMembraneBarostat, openmm.MonteCarloAnisotropicBarostat


def prepared(path, barostat="auto", solute=None, **surroundings):
    options, environment = SystemOptions(cutoff=0.6, barostat=barostat), Environment(**surroundings)
    return finish_assembly(
        read_assembly(MoleculeSource(path, solute=solute), options, environment), options, environment
    )


def modes(found):
    membrane = membrane_of(found.facts)
    return membrane and (membrane.surface_tension, membrane.xy, membrane.z)


def test_a_bilayer_of_unknown_molecules_is_found(tmp_path):
    found = prepared(write_bilayer(tmp_path, openmm.MonteCarloBarostat(1, 300), lift=2.0, hexagonal=True))
    assert modes(found) == (0, "isotropic", "free")
    assert "semi-isotropic, because the box holds a bilayer of 32 lipids" in " ".join(found.notes)
    assert found.box.diagonal() == pytest.approx([2, 2, 4.7], abs=1e-3)
    assert not found.warnings


def test_a_slab_of_oil_keeps_its_shape_unless_asked(tmp_path):
    path = write_bilayer(tmp_path, head="C")
    assert modes(found := prepared(path)) is None and "system.barostat=membrane" in found.warnings[0]


def test_a_bilayer_on_its_side_is_refused_and_the_advice_works(tmp_path):
    path = write_bilayer(tmp_path, axes=(2, 1, 0))
    with pytest.raises(InputError, match=r"slab.xml: its bilayer lies across x.*system.barostat=isotropic"):
        prepared(path)
    assert modes(found := prepared(path, "isotropic")) is None and "holds a bilayer" in found.warnings[0]


@pytest.mark.parametrize(
    ("forces", "expected"),
    [
        ([MEMBRANE(1, 150, 300, MEMBRANE.XYAnisotropic, MEMBRANE.ZFixed)], (150, "anisotropic", "fixed")),
        ([ANISOTROPIC((1, 5, 1), 300, False, False, True)], (0, "fixed", "free")),
        # A restraint makes it a System that is simulated as it is.
        (
            [MEMBRANE(1, 20, 300, 0, MEMBRANE.ConstantVolume), openmm.CustomExternalForce("z^2")],
            (20, "isotropic", "constant volume"),
        ),
    ],
    ids=["membrane", "anisotropic", "as given"],
)
def test_the_inputs_barostat_is_followed(tmp_path, forces, expected):
    found = prepared(write_bilayer(tmp_path, *forces, head="C"))
    assert modes(found) == expected and found.as_given == (len(forces) == 2)
    assert not any("Barostat" in type(force).__name__ for force in found.system.getForces())
    assert "will not be used" not in " ".join(found.notes)


@pytest.mark.parametrize(
    "barostat",
    [openmm.MonteCarloFlexibleBarostat(1, 300), ANISOTROPIC((1, 1, 50), 300)],
    ids=["flexible", "unequal"],
)
def test_a_barostat_that_cannot_be_followed_is_refused_where_it_would_act(tmp_path, barostat):
    path = write_bilayer(tmp_path, barostat)
    with pytest.raises(InputError, match=f"its {type(barostat).__name__} .* cannot be followed"):
        prepared(path)
    if isinstance(barostat, ANISOTROPIC):
        assert modes(prepared(path, "membrane")) == (0, "isotropic", "free")
    else:
        assert "barostat" not in prepared(path, constant_volume=True).facts


def test_a_solute_is_decoupled_in_its_bilayer_and_new_water_is_isotropic(tmp_path):
    options, environment = (
        SystemOptions(cutoff=0.6, barostat="membrane"),
        Environment("water", decoupling=True),
    )
    source = MoleculeSource(write_bilayer(tmp_path, layers=8), solute="resname MTH")
    assembly = read_assembly(source, options, environment)
    bound = finish_assembly(assembly, options, environment)
    free = finish_assembly(into_new_water(assembly, np.array([0]), Record()), options, environment)
    assert modes(bound) and "not held at any depth" in bound.warnings[0]
    assert modes(free) is None and "The pressure is isotropic." in free.notes
    (sentence,) = coupling_sentences([free.facts, bound.facts])
    assert "semi-isotropic in the supplied box" in sentence and "isotropic in the other" in sentence
    assert not list(coupling_sentences([{}]))


def test_a_loosely_packed_patch_of_real_lipids_is_a_bilayer_in_water(tmp_path):
    assembly = read_assembly(MoleculeSource(write_loose_patch(tmp_path)), SystemOptions(), Environment())
    names = [residue.name for residue in assembly.topology.residues()]
    assert assembly.box[2, 2] == pytest.approx(9) and names.count("HOH") / assembly.box.diagonal().prod() < 10
    assert find_bilayer(assembly.model).lipid_count == len(names) - names.count("HOH")
