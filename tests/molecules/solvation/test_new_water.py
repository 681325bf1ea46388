"""A molecule that goes into new water keeps its parameters, or is refused."""

import itertools
from dataclasses import replace

import numpy as np
import openmm
import pytest
from molecules.molecule_files import ALANINE, METHANE, masses, prepare, write, write_structure, write_system

from openmm_tss.errors import InputError
from openmm_tss.molecules.options import Environment, SystemOptions
from openmm_tss.molecules.preparation import into_new_water, read_assembly, read_model
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.solvation.new_water import solvate
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.molecules.system.masses import lighten_water

TOPOLOGY = """
[ defaults ]
1 2 yes 0.5 0.8333
[ atomtypes ]
CL 6 12.011 0 A 0.37 1.2
CR 6 12.011 0 A 0.34 0.5
OW 8 15.999 0 A 0.315061 0.636386
HW 1 1.008 0 A 0 0
[ nonbond_params ]
CL {partner} 1 0.30 3.0
[ moleculetype ]
LIG 3
[ atoms ]
1 CL 1 LIG C1 1 0 12.011
[ moleculetype ]
REC 3
[ atoms ]
1 CR 1 REC C1 1 0 12.011
[ moleculetype ]
SOL 2
[ atoms ]
1 OW 1 SOL OW 1 -0.834 15.999
2 HW 1 SOL HW1 1 0.417 1.008
3 HW 1 SOL HW2 1 0.417 1.008
[ settles ]
1 1 0.09572 0.15139
[ exclusions ]
1 2 3
2 1 3
3 1 2
[ system ]
pair
[ molecules ]
LIG 1
REC 1
SOL 510
"""


def pair_in_water(folder, partner):
    sites = 0.31 * np.array(list(itertools.product(range(8), repeat=3)))
    atoms = [(1, "LIG", "C1", sites[0]), (2, "REC", "C1", sites[1])]
    shape = {"OW": (0, 0, 0), "HW1": (0.0757, 0.0586, 0), "HW2": (-0.0757, 0.0586, 0)}
    atoms += [
        (n, "SOL", name, site + to) for n, site in enumerate(sites[2:], 3) for name, to in shape.items()
    ]
    lines = [
        f"{n:5}{residue:5}{name:>5}{1:5}{x:8.3f}{y:8.3f}{z:8.3f}" for n, residue, name, (x, y, z) in atoms
    ]
    write(folder / "pair.gro", "\n".join(["pair", str(len(lines)), *lines, "2.48 2.48 2.48", ""]))
    return write(folder / "pair.top", TOPOLOGY.format(partner=partner))


def ligand_of(path):
    assembly = read_assembly(MoleculeSource(path), SystemOptions(), Environment())
    return into_new_water(assembly, np.arange(1), Record())


def test_a_special_pair_with_water_is_never_dropped_from_one_leg(tmp_path):
    path = pair_in_water(tmp_path, "OW")
    with pytest.raises(
        InputError, match=r"pair.top: C1 of LIG .* special Lennard-Jones parameters with water"
    ):
        ligand_of(path)
    source = MoleculeSource(path, solute="resname LIG")
    in_liquid = read_assembly(source, SystemOptions(), Environment("liquid", decoupling=True))
    with pytest.raises(InputError, match="special Lennard-Jones parameters with water"):
        into_new_water(in_liquid, in_liquid.solute, Record())


def test_a_special_pair_with_the_receptor_is_no_obstacle(tmp_path):
    assert len(ligand_of(pair_in_water(tmp_path, "CR")).positions) == 1


def test_five_site_water_is_added_without_its_force_field():
    source = MoleculeSource(ALANINE, forcefields=("amber14-all.xml", "tip5p.xml"))
    model = replace(read_model(source, SystemOptions(), Record()), parameterise=None)
    solvate(model, SystemOptions(), Record())
    last = model.system.getNumParticles() - 1
    site = model.system.getVirtualSite(last)
    assert isinstance(site, openmm.OutOfPlaneSite) and site.getParticle(0) == last - 4


def test_a_stored_system_comes_back_with_natural_water(tmp_path):
    prepared = prepare(METHANE)
    natural = masses(prepared.system)
    lighten_water(prepared.system, prepared.topology)
    structure = write_structure(tmp_path / "structure.pdb", prepared.topology, prepared.positions)
    again = prepare(write_system(tmp_path / "system.xml", prepared.system), structure)
    assert masses(again.system) == pytest.approx(natural, abs=1e-3)


def test_atoms_after_an_end_record_draw_a_warning(tmp_path):
    atoms = [line for line in ALANINE.read_text().splitlines() if line.startswith(("ATOM", "HETATM"))]
    for between, warned in ((["END"], True), (["ENDMDL", "MODEL        2"], False)):
        path = write(tmp_path / "joined.pdb", "\n".join([*atoms, *between, *atoms, "END", ""]))
        assert (
            any(
                "after an END record" in warning
                for warning in prepare(path, forcefields=["amber14-all.xml"]).warnings
            )
            == warned
        )
