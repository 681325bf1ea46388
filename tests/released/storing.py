"""What a user of a release stored, made by that release's own code. An archive never changes.

git archive COMMIT | tar -x -C FOLDER
PYTHONPATH=FOLDER python tests/released/storing.py COMMIT plugin campaign kernels
"""

import contextlib
import hashlib
import json
import shutil
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import openmm
from openmm import app, unit

import openmm_tss
from openmm_tss.sams import SamsOptions

STORED = Path(__file__).resolve().with_name("stored")
SPRINGS = np.geomspace(100, 1000, 10)  # More states than one window holds.
STEPS = 1507  # Between two moves, and partway through a cycle of four.
SAMPLERS = {
    "host-tss": {},
    "host-sams": {"options": SamsOptions()},
    "device-tss": {},
    "device-sams": {"options": SamsOptions(moves_per_update=4)},
}
CAMPAIGN = """
job: hydration
seed: 1
time: 40 ps
compute: {platform: CPU, workers: 1}
dynamics: {equilibration: 2 ps}
system: {cutoff: 0.6 nm, image_gap: 0.9 nm}
alchemy: {electrostatic_steps: 1, steric_steps: 5}
campaign: {inputs: [table.csv], budget: 1 ns}
"""
TABLE = """name,file,temperature (K),experimental (kcal/mol)
methane,methane.prmtop,,2.0
warm methane,methane.prmtop,320,2.3
"""


def unpacked(name, folder):
    with tarfile.open(STORED / f"{name}.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # From Python 3.11.4.
        archive.extractall(folder)
    return folder


def sampled_spring(name, seed=1):
    system, force = openmm.System(), openmm.CustomExternalForce("k*(x^2+y^2+z^2)/2")
    force.addGlobalParameter("k", SPRINGS[0])
    force.addParticle(system.addParticle(1.0))
    system.addForce(force)
    states = [{"k": k} for k in SPRINGS]
    dynamics = (300 * unit.kelvin, 20 / unit.picosecond, 0.03 * unit.picoseconds)
    if name.startswith("device"):
        integrator = openmm_tss.TimesSquareIntegrator(system, states, *dynamics)
    else:
        integrator = openmm.LangevinMiddleIntegrator(*dynamics)
    integrator.setRandomNumberSeed(seed)
    simulation = app.Simulation(app.Topology(), system, integrator, openmm.Platform.getPlatform("Reference"))
    simulation.context.setPositions([[0.1, 0, 0]])
    return simulation, openmm_tss.TimesSquareSampler(states, simulation, 5, seed, **SAMPLERS[name])


def outcome(sampler):
    found = {name: profile.values.tolist() for name, profile in sampler.analysis().profiles.items()}
    return found | {"states": sampler.states_at(range(1, STEPS + 1)).tolist()}


def store_plugin():
    for name in SAMPLERS:
        simulation, sampler = sampled_spring(name)
        simulation.step(STEPS)
        simulation.saveState(f"{name}.xml")
        Path(f"{name}.json").write_text(json.dumps(outcome(sampler)), "utf-8")


def ion_pair():
    system, force = openmm.System(), openmm.NonbondedForce()
    force.setNonbondedMethod(force.PME)
    force.setCutoffDistance(0.6)
    for charge in (1, -1):
        system.addParticle(20.0)
        force.addParticle(charge, 0.3, 0.5)
    system.addForce(force)
    return system


def store_kernels():
    text = openmm.XmlSerializer.serialize(openmm_tss.with_cpu_kernels(ion_pair()))
    Path("system.xml").write_text(text, "utf-8")


def store_campaign():
    for suffix in ("prmtop", "inpcrd"):
        shutil.copy(STORED.parents[2] / "systems" / "methane" / f"methane.{suffix}", ".")
    Path("table.csv").write_text(TABLE, "utf-8")
    Path("campaign.yaml").write_text(CAMPAIGN, "utf-8")
    openmm_tss.run("campaign.yaml", "campaign")
    for path in list(Path().rglob("*")):
        if path.suffix in (".lock", ".html") or (path.suffix == ".png" and "calculations" not in path.parts):
            path.unlink()
        elif path.suffix in (".json", ".yaml", ".log", ".csv"):
            _make_paths_relative(path)


def _make_paths_relative(path):
    """A campaign names its inputs by absolute paths, which must not be this machine's."""
    text = path.read_text("utf-8").replace(f"{Path.cwd()}/", "").replace(str(Path.cwd()), ".")
    if path.suffix == ".json" and (content := json.loads(text)).pop("checksum", None):
        checksum = hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
        text = json.dumps(content | {"checksum": checksum}, indent=1) + "\n"
    path.write_text(text, "utf-8")


def _anonymous(member):
    member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
    return member


if __name__ == "__main__":
    commit, *kinds = sys.argv[1:]
    print("Storing with", Path(openmm_tss.__file__).parent)
    for kind in kinds:
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            {"plugin": store_plugin, "campaign": store_campaign, "kernels": store_kernels}[kind]()
            with tarfile.open(STORED / f"{kind}-{commit}.tar.xz", "x:xz") as archive:
                for path in sorted(Path().iterdir()):
                    archive.add(path, filter=_anonymous)
