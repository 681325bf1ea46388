"""The site of a bound leg: the wall that holds the ligand in it, and whether the ligand kept its pose.

The wall acts on the core alone, which is real in every state, so the dummies still cancel between the legs.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from openmm_tss.alchemy.restraints import choice
from openmm_tss.alchemy.restraints.forms import WALL_STIFFNESS, Tether, nearest
from openmm_tss.arrays import Floats, Ints, Snapshot
from openmm_tss.kernels.direct_space.soft_core import ELECTROSTATICS
from openmm_tss.kernels.hybrid.potentials import EDGE
from openmm_tss.molecules.system.box import superposed
from openmm_tss.molecules.system.model import Model

COLUMNS = ("site_distance", "pose_shift")
# In nm. A benzene ring that has spun in its plane is 0.28 from where it was.
_OTHER_POSE = 0.3
# Shares of the samples. A bound ligand never meets the wall, and a free one does in several of a hundred.
_AT_WALL, _OUT_OF_POSE = 0.01, 0.25
_NEARLY_WHOLE = 0.5


def walled(model: Model, receptor: Ints, ligand: Ints, core: Ints) -> dict[str, Any]:
    """Add the wall to the System, and return the site as facts. `core` is part of the `ligand`."""
    topology, positions = model.topology, model.positions
    lining = choice.find_site(topology, positions, receptor, ligand, False, None).receptor
    held = choice.heavy_atoms(topology, core)
    distance = float(np.linalg.norm(positions[lining].mean(axis=0) - positions[held].mean(axis=0)))
    site = {"receptor": lining.tolist(), "ligand": held.tolist(), "radius": round(distance + choice.ROOM, 2)}
    site["heavy_atoms"] = choice.heavy_atoms(topology, ligand).tolist()
    model.system.addForce(tether_of(site).wall(periodic=model.box is not None))
    return site


def tether_of(site: Mapping[str, Any]) -> Tether:
    return Tether(np.array(site["receptor"]), np.array(site["ligand"]), site["radius"], WALL_STIFFNESS)


def watch_site(site: Tether, given: Floats, is_periodic: bool, positions: Floats, box: Floats) -> Snapshot:
    """The `COLUMNS`. `given` has the pose that they refer to."""
    lining, core = positions[site.receptor], positions[site.ligand]
    offset = core.mean(axis=0) - lining.mean(axis=0)
    near = nearest(offset, box) if is_periodic else offset
    moved = superposed(core + near - offset, lining, given[site.receptor]) - given[site.ligand]
    seen = np.array([np.linalg.norm(near), np.sqrt((moved**2).sum(axis=1).mean())])
    return dict(zip(COLUMNS, seen, strict=True))


class Stay(NamedTuple):
    """Of one state, while it was nearly whole. The first two are shares of those samples."""

    at_wall: float
    out_of_pose: float
    median_shift: float

    @property
    def has_left(self) -> bool:
        return self.at_wall > _AT_WALL

    def warnings(self, radius: float) -> list[str]:
        if self.has_left:
            return [
                f"The ligand does not stay in its site: a wall {radius:g} nm from the centre held it back in "
                f"{self.at_wall:.0%} of the samples. The value depends on that wall, and more time will not "
                "mend this. Check the pose and the protonation, and whether it binds at all."
            ]
        if self.out_of_pose > _OUT_OF_POSE:
            return [
                f"The ligand stayed in its site, but was over {_OTHER_POSE} nm (RMS) from the given pose in "
                f"{self.out_of_pose:.0%} of the samples. The value is for the poses that it visited."
            ]
        return []


def stays(facts: Mapping[str, Any], columns: Snapshot, first_cycle: int) -> list[Stay | None]:
    """For each state. None where nothing was seen, as in a leg without a site."""
    if COLUMNS[0] not in columns:
        return [None] * len(facts["states"])
    edges, charges = np.array([(rung[EDGE], rung[ELECTROSTATICS]) for rung in facts["rungs"]]).T
    counted = (columns["cycle"] >= first_cycle) & (charges[columns["rung"]] >= _NEARLY_WHOLE)
    found: list[Stay | None] = []
    for edge in range(len(facts["states"])):
        distance, shift = (columns[name][counted & (edges[columns["rung"]] == edge)] for name in COLUMNS)
        if not len(shift):
            found.append(None)
            continue
        at_wall, out_of_pose = (distance > facts["site"]["radius"]).mean(), (shift > _OTHER_POSE).mean()
        found.append(Stay(float(at_wall), float(out_of_pose), float(np.median(shift))))
    return found
