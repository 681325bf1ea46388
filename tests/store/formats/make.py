"""Store a small run in today's format. Run it once per format; the archives of earlier ones never change."""

import contextlib
import shutil
import tarfile
import tempfile
from pathlib import Path

from openmm_tss.jobs import runs
from openmm_tss.jobs.protocols import parse_protocol, protocol_from
from openmm_tss.store.manifest import FORMAT

HERE = Path(__file__).resolve().parent
PROTOCOL = """
job: hydration
molecules: methane.prmtop
time: 40 ps
seed: 1
system: {cutoff: 0.6 nm, image_gap: 1.1 nm}
dynamics: {equilibration: 2 ps}
alchemy: {electrostatic_steps: 1, steric_steps: 9}
tss: {window_size: 6, epochs: 8}
compute: {platform: CPU, workers: 1, commit_interval: 2 s}
"""


def anonymous(member):
    member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
    return None if member.name.endswith(".lock") else member


with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
    # Relative paths keep this machine's out of the archive.
    shutil.copytree(HERE.parents[2] / "systems" / "methane", ".", dirs_exist_ok=True)
    runs.start(protocol_from(parse_protocol(PROTOCOL, "protocol")), Path("run"), lambda progress: None)
    with tarfile.open(HERE / f"format-{FORMAT}.tar.xz", "x:xz") as archive:
        archive.add("run", filter=anonymous)
