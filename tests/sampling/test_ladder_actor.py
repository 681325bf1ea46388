import numpy as np
import openmm
from support.molecular import METHANE, ROOM, small

from openmm_tss.alchemy.decoupling import decouple, decoupling_path
from openmm_tss.md.platforms import Backend
from openmm_tss.sampling.ladder.actor import ReplicaActor, ReplicaPlan


def test_a_replica_that_lands_on_a_water_recovers():
    system, solute, state = small(METHANE)
    positions = state["positions"]
    positions[solute] += positions[-3] - positions[0] + [0.08, 0.0, 0.0]
    xml = openmm.XmlSerializer.serialize(decouple(system, solute))
    plan = ReplicaPlan(
        xml, decoupling_path(1, 2), ROOM, 50, Backend("CPU", kernels=True), np.linalg.det(state["box"])
    )
    actor = ReplicaActor(plan, state, (1,))
    actor.equilibrate(0, 50)
    saved = actor.save()
    assert saved["retries"] == 2
    assert np.linalg.norm(saved["positions"][0] - saved["positions"][-3]) > 0.25
