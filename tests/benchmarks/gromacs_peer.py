"""A solvated molecule as GROMACS input with the same parameters, and the time of GROMACS's steps on it."""

import math
import re
import subprocess

import numpy as np
import openmm

from openmm_tss.kernels import reading
from openmm_tss.molecules.system.plain import forces_of, masses_of

SETTINGS = """
integrator = sd
dt = {timestep}
nstlog = 0
nstenergy = 10000
nstcalcenergy = {energy_interval}
nstcomm = 100
tc-grps = System
tau-t = {coupling_time}
ref-t = {temperature}
gen-vel = yes
gen-temp = {temperature}
pcoupl = C-rescale
nstpcouple = {barostat_interval}
tau-p = 2
ref-p = {pressure}
compressibility = 4.5e-5
coulombtype = PME
coulomb-modifier = None
rcoulomb = {cutoff}
ewald-rtol = {ewald_remainder}
fourier-nx = {mesh[0]}
fourier-ny = {mesh[1]}
fourier-nz = {mesh[2]}
vdw-modifier = Potential-switch
rvdw = {cutoff}
rvdw-switch = {switch_start}
DispCorr = EnerPres
"""
FREE_ENERGY = """
free-energy = yes
couple-moltype = solute
couple-lambda0 = none
couple-lambda1 = vdw-q
coul-lambdas = {charges}
vdw-lambdas = {sterics}
init-lambda-state = {rung}
calc-lambda-neighbors = -1
nstdhdl = {steps_per_move}
sc-alpha = 0.5
"""
AWH = """
separate-dhdl-file = no
awh = yes
awh-potential = umbrella
awh-nstsample = {steps_per_move}
awh-nstout = 10000
awh1-ndim = 1
awh1-dim1-coord-provider = fep-lambda
awh1-dim1-start = 0
awh1-dim1-end = {last}
awh1-dim1-diffusion = 0.01
"""


def section(name, rows):
    return f"[ {name} ]\n" + "".join(" ".join(map(str, row)) + "\n" for row in rows)


def topology(prepared):
    """For a solute that comes first, followed by rigid three-site water."""
    system, size = prepared.system, len(prepared.solute)
    nonbonded, masses = reading.read_nonbonded(system), masses_of(system)
    held, lengths = reading.read_constraints(system)

    def atoms(indices):
        rows = enumerate(indices, 1)
        return section(
            "atoms", ((n, f"t{i}", 1, "R", "X", n, nonbonded.base_charges[i], masses[i]) for n, i in rows)
        )

    def terms(name, function, found, convert=lambda *values: values):
        rows = zip(*found, strict=True)
        return section(
            name, ((*(i + 1), function, *convert(*values)) for i, values in rows if i.max() < size)
        )

    def read(reader, kind):
        return reader(forces_of(system, kind)[0])

    pairs, values = nonbonded.exceptions
    acting, water = (
        values[:, [0, 2]].any(axis=1),
        lengths[(held.min(axis=1) >= size) & (held.max(axis=1) < size + 3)],
    )
    types = ((f"t{i}", 0, 0, "A", nonbonded.sigma[i], nonbonded.epsilon[i]) for i in range(size + 3))
    return "".join([
        section("defaults", [(1, 2, "no", 1, 1)]),
        section("atomtypes", types),
        section("moleculetype", [("solute", 0)]),
        atoms(range(size)),
        terms("bonds", 1, read(reading.read_bonds, openmm.HarmonicBondForce)),
        terms("constraints", 1, (held, lengths[:, None])),
        terms("angles", 1, read(reading.read_angles, openmm.HarmonicAngleForce),
              lambda angle, k, *_: (math.degrees(angle), k)),
        terms("dihedrals", 9, read(reading.read_torsions, openmm.PeriodicTorsionForce),
              lambda n, phase, k, *_: (math.degrees(phase), k, round(n))),
        terms("pairs", 2, (pairs[acting], values[acting]), lambda product, *rest: (1, product, 1, *rest)),
        section("exclusions", pairs[pairs.max(axis=1) < size] + 1),
        section("moleculetype", [("water", 0)]),
        atoms(range(size, size + 3)),
        section("settles", [(1, 1, water.min(), water.max())]),
        section("exclusions", [(1, 2, 3), (2, 3)]),
        section("system", [(prepared.name,)]),
        section("molecules", [("solute", 1), ("water", (len(masses) - size) // 3)]),
    ])  # fmt: skip


class Gromacs:
    """On one thread, and on our mesh with its cheaper and less accurate splines of fourth order."""

    def __init__(self, gmx, folder, prepared, snapshot, dynamics, free_energy=None, more=""):
        self._gmx, self._folder, self._timestep = gmx, folder, dynamics.timestep
        nonbonded = reading.read_nonbonded(prepared.system)
        cutoff, switch_start, _, alpha = nonbonded.interactions[:4]
        settings = SETTINGS.format(
            **vars(dynamics),
            coupling_time=1 / dynamics.friction,
            energy_interval=free_energy["steps_per_move"] if free_energy else 100,
            cutoff=cutoff,
            switch_start=switch_start,
            ewald_remainder=math.erfc(alpha * cutoff),
            mesh=nonbonded.mesh_shape,
        )
        lines = [f"{1:5d}R        X{1:5d}{x:12.7f}{y:12.7f}{z:12.7f}" for x, y, z in snapshot["positions"]]
        lines = [prepared.name, len(lines), *lines, " ".join(map(str, np.diag(snapshot["box"]))), ""]
        folder.mkdir()
        for name, text in {
            "grompp.mdp": settings + ((FREE_ENERGY + more).format(**free_energy) if free_energy else ""),
            "topol.top": topology(prepared),
            "conf.gro": "\n".join(map(str, lines)),
        }.items():
            (folder / name).write_text(text, encoding="utf-8")
        self._run("grompp", "-maxwarn", "2")

    def seconds_per_step(self, steps):
        """By its own clock, over the second half of a run of twice as many."""
        self._run(
            "mdrun", "-ntmpi", "1", "-ntomp", "1", "-nsteps", str(2 * steps), "-resethway", "-noconfout"
        )
        log = (self._folder / "md.log").read_text(encoding="utf-8")
        return 86.4 * self._timestep / float(re.search(r"Performance:\s+(\S+)", log)[1])

    def _run(self, *arguments):
        command = [self._gmx, "-nobackup", *arguments]
        done = subprocess.run(command, cwd=self._folder, capture_output=True, text=True, check=False)
        if done.returncode:
            raise SystemExit(done.stderr[-2000:])
