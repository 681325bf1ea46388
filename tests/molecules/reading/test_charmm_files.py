"""How a PSF finds its coordinates, its parameters and its box, and what is refused."""

from pathlib import Path

import numpy as np
import openmm
import pytest
from molecules.assembly_files import assemble, refused, says
from molecules.charmm_files import (
    CHAIN,
    CHAIN_PARAMETERS,
    chain_positions,
    crd_text,
    write_files,
    write_solvated,
)
from molecules.molecule_files import write, write_structure
from scipy.linalg import sqrtm
from scipy.spatial import KDTree

from openmm_tss.campaigns.listing import Listing
from openmm_tss.campaigns.settings import CampaignSettings
from openmm_tss.errors import InputError
from openmm_tss.molecules.reading.formats import read_topology
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.source import MoleculeSource, forcefields_for, group_arguments
from openmm_tss.molecules.system.box import with_images

STIFFER = "read para card flex append\nBONDS\nCA NB 500.0 1.45\nEND\n"


def read(path, coordinates=None, files=()):
    record = Record()
    return read_topology(MoleculeSource(path, coordinates, tuple(map(str, files))), record), record


def serialised(path, **keywords):
    return openmm.XmlSerializer.serialize(read(path, **keywords)[0].system)


@pytest.mark.parametrize(
    ("folder", "script"),
    [
        (
            ".",
            "* title\n*\nopen read card unit 20 name toppar/Z.prm\nread para card unit 20 flex\n"
            '! stream toppar/gone.str\nsystem "touch ran"\nstream lig/a.str\n',
        ),
        (".", 'read para card flex -\n name toppar/z.prm\nSTREAM "lig/a.str"\n'),
        ("openmm", "../toppar/z.prm\n\n..\\lig\\a.str ! the ligand\n"),
    ],
)
def test_toppar_str_gives_the_files_and_their_order(tmp_path, folder, script):
    path = write_files(tmp_path / folder, parameters=None)
    files = [tmp_path / "toppar" / "z.prm", tmp_path / "lig" / "a.str"]
    for file, text in zip(files, (CHAIN_PARAMETERS, STIFFER), strict=True):
        file.parent.mkdir()
        write(file, text)
    listing = write(path.parent / "toppar.str", script)
    assert serialised(path) == serialised(path, files=files) != serialised(path, files=files[::-1])
    record = read(path)[1]
    assert {file.resolve() for file in record.files} >= {listing, *files} and not record.warnings
    assert says(record.notes, "z.prm, a.str, in that order")


def test_a_list_that_cannot_be_followed_names_every_line(tmp_path):
    path = write_files(tmp_path)
    write(tmp_path / "toppar.str", "stream gone.str\nstream @dir/x.str\nstream toppar.str\n")
    lines = refused(path).split("\n")
    assert says(lines, "line 1", "no file gone.str") and says(lines, "line 2", "variable")
    assert says(lines, "line 3", "never end")
    assert read(path, files=[tmp_path / "par.prm"])


def test_a_condition_is_not_evaluated_and_that_is_said(tmp_path):
    path = write_files(tmp_path)
    write(tmp_path / "toppar.str", "if @a eq 1 then\nread para card name par.prm\nendif\n")
    assert says(read(path)[1].warnings, "toppar.str, line 2", "not executed")


def test_loose_files_are_taken_unless_they_disagree(tmp_path):
    path = write_files(tmp_path)
    expected = serialised(path)
    (tmp_path / "toppar").mkdir()
    write(tmp_path / "toppar" / "par_same.inp", CHAIN_PARAMETERS)
    script = write(tmp_path / "step3_pbcsetup.str", " SET A = 30\n")
    write(tmp_path / "other.psf", "")
    write(tmp_path / "other.str", STIFFER)
    assert serialised(path) == expected and script not in read(path)[1].files
    old = write(tmp_path / "old.prm", CHAIN_PARAMETERS.replace("300.0", "250.0"))
    message = refused(path)
    assert all(word in message for word in ("old.prm, line 11", "CA-NB", "--forcefield"))
    assert serialised(path, files=[old, tmp_path / "par.prm"]) == expected
    old.unlink()
    write(tmp_path / "a.str", STIFFER)
    assert serialised(path) != expected and says(read(path)[1].warnings, "give way", "a.str")


def test_files_for_namd_have_their_commands_commented_out(tmp_path):
    expected = serialised(path := write_files(tmp_path))
    write(tmp_path / "par.prm", "RESI X 0\nATOM C CA 0\nBOND CA NB 1 2\nIMPR\n" + CHAIN_PARAMETERS)
    assert serialised(path) == expected


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_as_windows_saves_them(tmp_path, encoding):
    expected = serialised(path := write_files(tmp_path))
    write(tmp_path / "toppar.str", "par.prm")
    for file in tmp_path.iterdir():
        file.write_bytes(
            file.read_text().replace("   ", "\t").rstrip().replace("\n", " \r\n").encode(encoding)
        )
    assert serialised(path) == expected
    assert read(path)[0].positions == pytest.approx(chain_positions() / 10)


def test_standard_cards_whose_numbers_touch_and_ambers_file_of_the_same_suffix(tmp_path):
    path, positions = write_files(tmp_path), chain_positions() - 200
    write(tmp_path / "m.crd", crd_text(CHAIN, positions, extended=False))
    assert read(path)[0].positions == pytest.approx(positions / 10, abs=1e-6)
    rows = ["".join(f"{value:12.7f}" for value in positions.ravel()[i : i + 6]) for i in (0, 6, 12)]
    write(tmp_path / "m.crd", "\n".join(["* a title", "    5", *rows]))
    assert read(path)[0].positions == pytest.approx(positions / 10, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("m.psf", "XPLOR", "DRUDE", ["line 1", "Drude"]),
        ("m.psf", "4 !NBOND", "5 !NBOND", ["line 13", "cut short"]),
        ("m.psf", "4         5\n", "4         9\n", ["line 17", "no atom number 9"]),
        ("m.psf", "0.300000", "0,300000", ["line 7", "not a number"]),
        ("m.psf", "!NIMPHI", "!OTHER", ["no section !NIMPHI"]),
        ("m.crd", "        1.4000000000", "     9999.0000000000", ["line 4", "not been built"]),
        ("m.crd", "5  EXT", "6  EXT", ["line 3", "6 atoms"]),
        ("m.crd", "N2", "O2", ["one order"]),
        ("par.prm", "300.0 1.45", "300.0 1,45", ["par.prm, line 11", "not a number"]),
        ("par.prm", "20.0 2.40", "20.0", ["par.prm, line 17", "2 or 4 numbers"]),
        ("par.prm", "OE 12", "OE 24", ["par.prm, line 33", "144 values"]),
        ("par.prm", "nbxmod 5", "nbxmod 3", ["NBXMOD 5"]),
        ("par.prm", "OE 0.0", "NONBONDED e14fac 0.5\nOE 0.0", ["E14FAC"]),
    ],
)
def test_damage_is_named(tmp_path, name, old, new, words):
    path, text = write_files(tmp_path), (tmp_path / name).read_text()
    assert old in text
    write(tmp_path / name, text.replace(old, new, 1))
    assert says([refused(path)], name, *words)


def test_a_psf_needs_charmms_own_parameters(tmp_path):
    path = write_files(tmp_path, parameters=None)
    assert "--forcefield" in refused(path)
    assert "not OpenMM's XML" in refused(path, forcefields=["charmm36.xml"])


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("sysinfo.dat", '{"dimensions": ["21.0", "22.0", "23.0", "90.0", "90.0", "90.0"]}'),
        ("sysinfo.dat", "BOXLX = 21.0\nBOXLY = 22.0\nBOXLZ = 23.0\n"),
        (
            "step3_pbcsetup.str",
            " SET XTLTYPE  = ORTHO\n SET A = 21\n SET B = 22\n SET C = 23\n SET GAMMA = 90.0\n",
        ),
        ("step5_assembly.str", " set a 21\n set b 22\n set c 23\n"),
        ("m.xsc", "# NAMD\n#$LABELS step a_x\n100 21 0 0 0 22 0 0 0 23 0 0 0\n"),
    ],
)
def test_the_box_is_found_and_water_without_one_is_refused(tmp_path, name, text):
    path = write_solvated(tmp_path, np.diag([21.0, 22.0, 23.0]))
    assert says([refused(path, "vacuum")], "solvated", "sysinfo.dat")
    file = write(tmp_path / name, text)
    model, record = read(path)
    assert (
        model.box == pytest.approx(np.diag([2.1, 2.2, 2.3])) and file in record.files and not record.warnings
    )


def test_boxes_that_are_wrong_or_disagree_and_a_box_from_the_same_coordinates(tmp_path):
    path = write_solvated(tmp_path, 21.7 * np.eye(3))
    info = write(tmp_path / "sysinfo.dat", '{"dimensions": [60, 60, 60]}')
    assert "does not fit" in refused(path)
    write(info, '{"dimensions": [21.7, 21.7, 19.5]}')
    model, record = read(path)
    assert says(record.warnings, "overlap")
    other = write(tmp_path / "step3_pbcsetup.str", "SET A = 30\nSET B = 30\nSET C = 30\n")
    assert "different boxes" in refused(path)
    info.unlink(), other.unlink()
    model.topology.setPeriodicBoxVectors(2.17 * np.eye(3))
    structure = write_structure(tmp_path / "m.pdb", model.topology, model.positions)
    for coordinates in (None, structure):
        assert read(path, coordinates)[0].box == pytest.approx(2.17 * np.eye(3))
    write_structure(structure, model.topology, model.positions + 0.1)
    assert "solvated" in refused(path)


@pytest.mark.parametrize("root", [sqrtm, np.linalg.cholesky])
def test_an_octahedron_keeps_its_lattice_as_charmm_or_another_program_turns_it(tmp_path, root):
    path = write_solvated(tmp_path, root(24.0**2 * (4 * np.eye(3) - 1) / 3))
    write(tmp_path / "sysinfo.dat", '{"dimensions": [24, 24, 24, 109.4712206, 109.4712206, 109.4712206]}')
    model, _ = read(path)
    oxygens = model.positions[5::3]
    nearest = KDTree(with_images(oxygens, model.box, 0.5)[0])
    assert nearest.query(nearest.data[: len(oxygens)], k=2)[0][:, 1] == pytest.approx(2.4 / 7, abs=1e-6)
    assert assemble(path, "vacuum").system.getNumParticles() == 5


def test_arguments_are_grouped():
    def pairs(*names):
        return [(str(each.path), str(each.coordinates)) for each in group_arguments(list(names))]

    assert pairs("da.psf", "da.min.pdb") == pairs("da.min.pdb", "da.psf") == [("da.psf", "da.min.pdb")]
    assert pairs("a.pdb", "b.psf") == [("a.pdb", "None"), ("b.psf", "None")]
    assert pairs("x.crd", "x.prmtop", "x.psf", "x.rst7") == [("x.prmtop", "x.rst7"), ("x.psf", "x.crd")]
    with pytest.raises(InputError, match="--forcefield"):
        pairs("x.psf", "x.crd", "x.prm")


def test_a_campaign_takes_the_psf_and_gives_it_its_own_kind_of_force_field(tmp_path):
    path = write_files(tmp_path)
    write(tmp_path / "m.pdb", "")
    (entry,) = Listing("hydration", CampaignSettings(inputs=[str(tmp_path)])).entries
    assert entry.source == str(path)
    found = [forcefields_for(Path(name), ["a.xml", "b.prm"]) for name in ("m.psf", "m.pdb", "m.top")]
    assert found == [["b.prm"], ["a.xml"], []]
