import json

import mdtraj
from support.molecular import ALANINE

RATE = ["rate", ALANINE, "--cv", "dihedral(4,6,8,14)", "--source=-180:-140", "--solvent", "vacuum"]


def test_a_rate_is_printed_and_a_walker_traced(command):
    flags = ["--timestep", "2fs", "--friction", "10/ps", "--time", "600ps", "--seed", "1", "--workers", "1"]
    text = command(*RATE, "--sink=-90:-50", *flags, "--set", "dynamics.equilibration=1ps", "-o", "run").out
    assert "95% interval" in text and "flux.png" in text
    assert "from selection" in command("analyze", "run").out

    traced = json.loads(command("trace", "run", "-o", "path.xtc", "--json").out)
    assert len(mdtraj.load("path.xtc", top=traced["topology"])) == len(traced["segments"]) > 1
    assert "not overwritten" in command("trace", "run", "-o", "path.xtc", status=2).err
    listing = command("trace", "run", "--walker", "0", "-o", "other.dcd", status=2).err
    live = listing.partition("Live walkers: ")[2].partition(",")[0]
    assert f"walker {live}" in command("trace", "run", "--walker", live, "-o", "other.dcd").out
    assert "no rates" in command("analyze", "run", "--compare", "pymbar", status=2).err


def test_overlapping_regions_get_one_message(command, tmp_path):
    output = command(*RATE, "--sink=-150:-50", status=2)
    assert "overlap" in output.err and len(output.err.splitlines()) == 1 and not list(tmp_path.iterdir())
