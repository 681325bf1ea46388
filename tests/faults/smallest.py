"""The smallest run of every job, with its input files in a given folder."""

import shutil

import ladder_cases
import pytest
from molecules.molecule_files import prepare, write_structure, write_system
from support.molecular import ALANINE, ETHANOL, METHANE, SYSTEMS
from support.runs import tiny_protocol

TWO_REPLICAS = {"replicas": 2, "move_interval": "20 fs", "moves_per_update": 1}
BRIEF = {"time": "0.16 ps", "tss": TWO_REPLICAS, "dynamics": {"equilibration": "40 fs"}}


def copied(path, folder):
    shutil.copytree(path.parent, folder, dirs_exist_ok=True)
    return folder / path.name


def hydration(folder):
    return tiny_protocol(molecules=[copied(METHANE, folder)], **BRIEF)


def solvation(folder):
    """Water is the liquid, since no other packs into so few atoms."""
    given = prepare(METHANE, cutoff=0.6, image_gap=1.1)
    write_structure(folder / "liquid.pdb", given.topology, given.positions)
    liquid = {"path": write_system(folder / "liquid.xml", given.system), "solute": "index 0 to 4"}
    return tiny_protocol(job="solvation", molecules=[liquid], **BRIEF)


def binding(folder):
    complex_ = copied(SYSTEMS / "crown-potassium" / "crown-potassium.prmtop", folder)
    settings = {
        "structure": complex_,
        "ligand": "element K",
        "system": {"cutoff": "0.6 nm", "image_gap": "1 nm"},
    }
    return {"job": "binding", "seed": 1, **settings, **BRIEF, "dynamics": {"equilibration": "16 fs"}}


def mutate(folder):
    structure = {"path": copied(ALANINE, folder), "forcefields": "amber14/protein.ff14SB.xml"}
    settings = {"structure": structure, "residue": 2, "to": "GLY", "system": {"solvent": "implicit"}}
    return {"job": "mutate", "seed": 1, **settings, **BRIEF}


def relative(folder):
    chemistry = pytest.importorskip("rdkit.Chem.AllChem")
    with chemistry.SDWriter(str(folder / "ligands.sdf")) as writer:
        for name, smiles in (("ethanol", "CCO"), ("methane", "C")):
            molecule = chemistry.AddHs(chemistry.MolFromSmiles(smiles))
            chemistry.EmbedMolecule(molecule, randomSeed=1)
            molecule.SetProp("_Name", name)
            writer.write(molecule)
    settings = {
        "ligands": folder / "ligands.sdf",
        "parameters": {path.stem: copied(path, folder) for path in (ETHANOL, METHANE)},
        "core_atoms": {"ethanol": [0, 3, 4], "methane": [0, 1, 2]},
        "system": {"solvent": "implicit"},
    }
    return {"job": "relative", "seed": 1, **settings, **BRIEF}


def network(folder):
    """Three stars in a cycle, after their receptor's equilibration."""
    pytest.importorskip("rdkit")
    from support.series import IMPLICIT, posed, write

    ligands = write(folder / "ligands.sdf", posed("CO CF CC"))
    settings = {"ligands": ligands, "receptor": copied(ALANINE, folder), "system": IMPLICIT}
    return {"job": "relative", "seed": 1, **settings, **BRIEF, "time": "0.24 ps"}


def tempering(folder):
    return ladder_cases.tempering(folder, **BRIEF)


def umbrella_ladder(folder):
    return ladder_cases.umbrellas(folder, **BRIEF)


def pmf(folder):
    variable = {"cv": "distance(0,1)", "range": "0.2:0.4", "windows": 3, "bins": 3}
    settings = {"job": "pmf", "variables": [variable], "umbrella": {"pull_time": "0.2 ps"}}
    return ladder_cases.chain(folder, 2, 1, "40 ps", **settings)


def rate(folder, time="12 ps", **changes):
    walkers = {"count": 4, "repeats": 2, "source_states": 4, "lookahead": "0 ps"}
    settings = {"job": "rate", "variables": "distance(0,1)", "source": ":0.25", "sink": "0.35:"}
    return ladder_cases.chain(folder, 2, 1, time, walkers=walkers, **settings, **changes)


def campaign(folder):
    protocol = tempering(folder)
    for suffix in (".xml", ".pdb"):
        shutil.copy(folder / f"toy{suffix}", folder / f"twin{suffix}")
    del protocol["structure"]
    return protocol | {"campaign": {"inputs": [str(folder)]}}


JOBS = {
    job.__name__: job
    for job in (hydration, solvation, binding, mutate, relative, tempering, umbrella_ladder, pmf, rate)
}
VARIANTS = {
    "splitting": lambda folder: rate(folder, method="splitting"),
    "sams": lambda folder: tempering(folder) | {"sampler": "sams"},
    "network": network,
    "campaign": campaign,
}
