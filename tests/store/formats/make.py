"""Store small runs in today's format. Run it once per format; the archives of earlier ones never change."""

import contextlib
import shutil
import tarfile
import tempfile
from pathlib import Path

from openmm_tss.jobs import runs
from openmm_tss.jobs.protocols import parse_protocol, protocol_from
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
PROTOCOLS = {
    "run": HYDRATION,
    "sams": HYDRATION.replace(", epochs: 8", "") + "sampler: sams",
    "pmf": f"{ALANINE}job: pmf\n{PHI}",
    "umbrella_ladder": f"{ALANINE}job: umbrella_ladder\n{PHI}",
    "tempering": f"{ALANINE}job: tempering",
    "ensemble": ALANINE + RATE,
    "splitting": f"{ALANINE}{RATE}method: splitting".replace("100 ps", "300 ps"),
}


def anonymous(member):
    member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
    return None if member.name.endswith((".lock", ".png")) else member


with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
    # Relative paths keep this machine's out of the archive.
    for system in ("methane", "alanine-dipeptide"):
        shutil.copytree(HERE.parents[2] / "systems" / system, ".", dirs_exist_ok=True)
    for name, text in PROTOCOLS.items():
        runs.start(protocol_from(parse_protocol(COMMON + text, name)), Path(name), lambda progress: None)
    with tarfile.open(HERE / f"format-{FORMAT}.tar.xz", "x:xz") as archive:
        for name in PROTOCOLS:
            archive.add(name, filter=anonymous)
