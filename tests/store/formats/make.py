"""Store small runs in today's format. Run it once per format; the archives of earlier ones never change.

Name the runs whose content the format changes, or none for all.
"""

import contextlib
import importlib
import shutil
import sys
import tarfile
import tempfile
from pathlib import Path

from openmm_tss.campaigns import lifecycle
from openmm_tss.campaigns.manifest import read_campaign, write_campaign
from openmm_tss.jobs.catalog import protocol_from
from openmm_tss.runs import lifecycle as runs
from openmm_tss.runs.protocols import parse_protocol
from openmm_tss.store.manifest import FORMAT

HERE = Path(__file__).resolve().parent
COMMON = """
seed: 1
compute: {platform: CPU, workers: 1, commit_interval: 2 s}
dynamics: {equilibration: 2 ps}
"""
HYDRATION = """
job: hydration
molecules: methane.prmtop
time: 40 ps
system: {cutoff: 0.6 nm, image_gap: 1.1 nm}
alchemy: {electrostatic_steps: 1, steric_steps: 9}
tss: {window_size: 6, epochs: 8}
"""
ALANINE = """
structure: alanine-dipeptide.pdb
system: {solvent: vacuum}
time: 100 ps
"""
PHI = "variables: [{cv: 'dihedral(4,6,8,14)', range: '-170:-60', windows: 6, bins: 6}]"
RATE = """
job: rate
variables: dihedral(4,6,8,14)
source: -170:-140
sink: -80:-50
walkers: {count: 8, repeats: 2, source_states: 8, transitions: 2, lookahead: 0 ps}
"""
SMALL_BOX = "system: {cutoff: 0.6 nm, image_gap: 0.9 nm}\ntime: 40 ps\n"
SHORT_PATH = "alchemy: {electrostatic_steps: 1, steric_steps: 5}\n"
SHORT_STAR = """
time: 60 ps
alchemy: {rungs_per_edge: 6}
tss: {window_size: 6, move_interval: 0.12 ps, epochs: 8}
system: {solvent: implicit}
"""
PROTOCOLS = {
    "run": HYDRATION,
    "sams": HYDRATION.replace(", epochs: 8", "") + "sampler: sams",
    "pmf": f"{ALANINE}job: pmf\n{PHI}",
    "umbrella_ladder": f"{ALANINE}job: umbrella_ladder\n{PHI}",
    "tempering": f"{ALANINE}job: tempering",
    "ensemble": ALANINE + RATE,
    "splitting": f"{ALANINE}{RATE}method: splitting".replace("100 ps", "300 ps"),
    "mutate": f"{SHORT_STAR}job: mutate\nstructure: alanine-dipeptide.pdb\nresidue: 2\nto: [GLY, SER]",
    "relative": f"{SHORT_STAR}job: relative\nligands: aromatics.sdf",
    "network": SHORT_STAR.replace("implicit", "implicit, charges: file")
    + "job: relative\nligands: posed.sdf\nreceptor: alanine-dipeptide.pdb",
    "local": f"{SHORT_PATH}job: hydration\nmolecules: methane.prmtop\ntime: 41 ps\ntss: {{replicas: 1}}\n"
    "system: {cutoff: 0.6 nm, image_gap: 3.05 nm}",
    "binding": f"{SMALL_BOX}{SHORT_PATH}job: binding\nstructure: crown-potassium.prmtop\nligand: element K",
    "solvation": f"{SMALL_BOX}{SHORT_PATH}job: solvation\nmolecules: methane.prmtop\n"
    "solvent_box: liquid-ethanol.top",
    "membrane": f"{SHORT_PATH}job: hydration\nmolecules: {{path: slab.xml, solute: index 0}}\n"
    "system: {cutoff: 0.6 nm}\ntime: 40 ps",
}
CAMPAIGN = f"{SMALL_BOX}{SHORT_PATH}job: hydration\ncampaign: {{inputs: ['smiles:C', 'smiles:CF']}}"


def is_plot(name):
    return name.endswith(".png") and "calculations" not in name


def anonymous(member):
    member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
    return None if member.name.endswith((".lock", ".html")) or is_plot(member.name) else member


with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
    # Relative paths keep this machine's out of the archive.
    for system in ("methane", "alanine-dipeptide", "aromatics", "crown-potassium", "liquid-ethanol"):
        shutil.copytree(HERE.parents[2] / "systems" / system, ".", dirs_exist_ok=True)
    sys.path.insert(0, str(HERE.parents[1]))
    importlib.import_module("support.bilayers").write_bilayer(Path())
    series = importlib.import_module("support.series")
    series.write(Path("posed.sdf"), series.posed("CBr CCl CC"))
    names = sys.argv[1:] or [*PROTOCOLS, "campaign"]
    for name in names:
        if name == "campaign":
            lifecycle.start(
                parse_protocol(COMMON + CAMPAIGN, name), Path(), Path(name), lambda progress: None
            )
            write_campaign(Path(name), read_campaign(Path(name)).model_copy(update={"base": "."}))
        else:
            common = (
                COMMON.replace("2 ps}", "2 ps, local: true, local_radius: 0.5 nm}")
                if name == "local"
                else COMMON
            )
            protocol = protocol_from(parse_protocol(common + PROTOCOLS[name], name))
            runs.start(protocol, Path(name), lambda progress: None)
    with tarfile.open(HERE / f"format-{FORMAT}.tar.xz", "x:xz") as archive:
        for name in names:
            archive.add(name, filter=anonymous)
