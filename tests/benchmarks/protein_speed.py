"""A global step of a protein in salt water: with Amber's and with CHARMM36's parameters, and on OpenMM's CPU.

Run it on an idle machine. The contestants take turns, and each ratio is the median over the rounds.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

from step_speed import KERNELS, ROOM, STOCK, Plain, check, race

from openmm_tss.md.engine import starting_snapshot
from openmm_tss.molecules.options import Environment, SystemOptions
from openmm_tss.molecules.preparation import prepare_solvated
from openmm_tss.molecules.source import MoleculeSource

AMBER, CHARMM = ("amber14-all.xml", "amber14/tip3p.xml"), ("charmm36.xml", "charmm36/water.xml")
OVER_OPENMM, CHARMM_WITHIN = 7, 1.3


def settled(protein, forcefields):
    source = MoleculeSource(protein, forcefields=forcefields)
    prepared = prepare_solvated(source, SystemOptions(), Environment("water", 0.15))
    engine = KERNELS.engine(prepared.system, replace(ROOM, friction=10.0))
    engine.restore(starting_snapshot(prepared.positions, prepared.box), [1])
    engine.minimize()
    engine.step(250)
    forces = engine.system_forces
    print(
        f"{forcefields[0]}: {len(prepared.positions):,} atoms, {len(forces.nonbonded.special)} special pairs "
        f"of types, and {'some' if forces.reference_terms else 'no'} terms from the Reference platform"
    )
    return prepared, engine.save()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("protein", type=Path, help="a PDB file")
    parser.add_argument("--rounds", type=int, default=7)
    options = parser.parse_args()
    (amber, state), (charmm, its_state) = (settled(options.protein, each) for each in (AMBER, CHARMM))
    contestants = {
        "kernels, Amber": (Plain(KERNELS, amber.system, state).seconds_per_step, 100),
        "kernels, CHARMM36": (Plain(KERNELS, charmm.system, its_state).seconds_per_step, 100),
        "OpenMM, Amber": (Plain(STOCK, amber.system, state).seconds_per_step, ROOM.barostat_interval),
    }
    ours, with_charmm, stock = race(amber, contestants, options.rounds).values()
    checks = [
        check("against OpenMM", stock / ours, OVER_OPENMM),
        check("CHARMM36's speed against Amber's", ours / with_charmm, round(1 / CHARMM_WITHIN, 3)),
    ]
    return not all(checks)


if __name__ == "__main__":
    sys.exit(main())
