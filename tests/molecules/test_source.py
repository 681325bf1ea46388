import subprocess
import sys

import pytest
from molecules.molecule_files import GRO, INPCRD, PRMTOP, prepare, refusal, write

from openmm_tss.errors import InputError
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.source import group_arguments


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (
            "a.prmtop b.top c.prmtop c.rst7 system.xml x.pdb d.pdb",
            "a.prmtop b.top c.prmtop+c.rst7 system.xml+x.pdb d.pdb",
        ),
        ("a.gro b.gro a.top b.top", "a.top+a.gro b.top+b.gro"),
        ("a.gro a.inpcrd a.prmtop a.top", "a.prmtop+a.inpcrd a.top+a.gro"),
        ("conf.gro topol.top", "topol.top+conf.gro"),
        ("x.pdb system.xml", "system.xml+x.pdb"),
        ("d.pdb a.prmtop", "d.pdb a.prmtop"),
        ("A.PRMTOP b.RST7", "A.PRMTOP+b.RST7"),
    ],
)
def test_coordinates_pair_with_their_topology(line, expected):
    sources = group_arguments(line.split())
    assert (
        " ".join(f"{s.path}+{s.coordinates}" if s.coordinates else str(s.path) for s in sources) == expected
    )


def test_grouping_does_not_wait_for_openmm():
    code = "import sys, openmm_tss.molecules.source; sys.exit('openmm' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_coordinates_are_found_by_stem_and_recorded():
    prepared = prepare(PRMTOP)
    assert (prepared.name, prepared.input_files) == ("ethanol", (PRMTOP, INPCRD))


@pytest.mark.parametrize(
    ("argument", "advice"),
    [
        ("ligand.xyz", "no force field"),
        ("absent.mol2", "No such file"),
        (str(GRO), "Name its topology"),
        ("x.prmtop.gz", "Unpack"),
        ("absent.prmtop", "No such file"),
    ],
)
def test_unusable_arguments_say_what_to_supply(argument, advice):
    message = refusal(group_arguments([argument])[0].path)
    assert message.startswith(argument) and advice in message


def test_missing_coordinates_are_named(tmp_path):
    assert "no coordinates were found" in refusal(write(tmp_path / "x.prmtop", PRMTOP.read_text()))


@pytest.mark.parametrize(
    "setting", [{"water": "tip9p"}, {"cutoff": float("nan")}, {"switch_width": 0.9}, {"box_shape": "ball"}]
)
def test_impossible_options_are_refused(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        SystemOptions(**setting)
