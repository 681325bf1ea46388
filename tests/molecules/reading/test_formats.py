"""Every format of molecule, as editors save it and as accidents leave it."""

import os

import numpy as np
import openmm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from molecules.assembly_files import assemble
from molecules.molecule_files import GRO, INPCRD, PRMTOP, TOP, write, write_structure, write_system
from openmm import app

from openmm_tss.errors import InputError
from openmm_tss.molecules.system.plain import nanometres

FORCE_FIELD = """<?xml version="1.0" encoding="UTF-8"?>
<ForceField>
 <AtomTypes><Type name="X" class="X" element="Cl" mass="35.45"/></AtomTypes>
 <Residues><Residue name="CL2">
  <Atom name="A" type="X"/><Atom name="B" type="X"/><Bond from="0" to="1"/>
 </Residue></Residues>
 <HarmonicBondForce><Bond class1="X" class2="X" length="0.2" k="1e5"/></HarmonicBondForce>
 <NonbondedForce coulomb14scale="0.833333" lj14scale="0.5">
  <Atom type="X" charge="0" sigma="0.34" epsilon="1.2"/>
 </NonbondedForce>
</ForceField>
"""
CHLORINE = "".join(f"HETATM    {n} CL{n}  CL2     1    {2 * n:8.3f}   0.000   0.000\n" for n in (1, 2))
# Each file, and the one that is named in order to read it.
FILES = {
    "amber.prmtop": "amber.prmtop",
    "amber.inpcrd": "amber.prmtop",
    "gromacs.top": "gromacs.top",
    "gromacs.gro": "gromacs.top",
    "system.xml": "system.xml",
    "system.pdb": "system.xml",
    "other.cif": "other.xml",
    "chlorine.pdb": "chlorine.pdb",
    "field.xml": "chlorine.pdb",
}
WAYS = {
    "Notepad": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "PowerShell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "big-endian without a mark": lambda text: text.encode("utf-16-be"),
    "old Mac": lambda text: text.replace("\n", "\r").encode(),
    "DOS": lambda text: text.replace("\n", "\r\n").encode() + b"\x1a",
    "no last newline": lambda text: text.rstrip("\n").encode(),
    "blank lines at the end": lambda text: (text + "\n \n\n").encode(),
    "trimmed lines": lambda text: "".join(f"{line.rstrip()}\n" for line in text.splitlines()).encode(),
    "padded lines": lambda text: "".join(f"{line:80}\n" for line in text.splitlines()).encode(),
}
WORDS = [*"\n \t-.0#;[]<>\"'%_?é", "nan", "inf", "1e999", "-1", "99999999999", "\n\n", "END\n", "loop_\n"]
NOISE = st.binary(max_size=6) | st.lists(st.sampled_from(WORDS), max_size=3).map("".join).map(str.encode)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """The System and positions, with one file's text turned into other bytes."""
    folder, amber = tmp_path_factory.mktemp("formats"), app.AmberPrmtopFile(str(PRMTOP))
    for stem, paths in (("amber", (PRMTOP, INPCRD)), ("gromacs", (TOP, GRO))):
        for path in paths:
            write(folder / f"{stem}{path.suffix}", path.read_text("utf-8"))
    positions = nanometres(app.AmberInpcrdFile(str(INPCRD)).getPositions(asNumpy=True))
    for name in ("system.pdb", "other.cif"):
        write_structure(folder / name, amber.topology, positions)
        write_system((folder / name).with_suffix(".xml"), amber.createSystem(constraints=app.HBonds))
    write(folder / "field.xml", FORCE_FIELD)
    write(folder / "chlorine.pdb", CHLORINE)

    def assembled(name, save=str.encode):
        clean, forcefields = (folder / name).read_text("utf-8"), [str(folder / "field.xml")]
        (folder / name).write_bytes(save(clean))
        try:
            found = assemble(folder / FILES[name], "vacuum", forcefields * (FILES[name] == "chlorine.pdb"))
        except InputError as error:
            assert f"{folder}{os.sep}" in str(error)
            raise
        finally:
            write(folder / name, clean)
        return openmm.XmlSerializer.serialize(found.system), found.positions.tolist()

    return assembled


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", FILES)
def test_a_file_as_people_save_it(read, name, way):
    assert read(name, WAYS[way]) == read(name)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize(
    ("name", "title"),
    [
        ("amber.inpcrd", "{}"),
        ("gromacs.gro", "{}"),
        ("gromacs.top", "; {}\n"),
        ("system.pdb", "REMARK {}\n"),
        ("other.cif", "# {}\n"),
    ],
)
def test_a_title_in_any_code_page(read, name, title, encoding):
    assert read(name, lambda text: (title.format("Éthanol… 2 Å") + text).encode(encoding)) == read(name)


@pytest.mark.parametrize("name", FILES)
@settings(max_examples=25)
@given(noise=NOISE, seed=st.integers(0, 2**32), removed=st.sampled_from([None, 0, 1, 9, 81, 10**6]))
def test_any_damage_gives_finite_numbers_or_a_message(read, name, noise, seed, removed):
    def damaged(text):
        data = text.encode()
        start = np.random.default_rng(seed).integers(len(data))  # Hypothesis itself would favour the start.
        return data[:start] + noise + data[start + (len(noise) if removed is None else removed) :]

    try:
        system, positions = read(name, damaged)
    except InputError:
        return
    assert np.isfinite(positions).all() and not any(f'{word}"' in system.lower() for word in ("nan", "inf"))
