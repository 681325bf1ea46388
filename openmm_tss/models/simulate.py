"""Running model replicas in one process: the whole loop of TSS or SAMS, and saving their random numbers."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from openmm_tss.tss import Replica, Report, Sampler, Samples, run_cycle


def simulate(coordinator: Sampler, replicas: Sequence[Replica], cycles: int) -> Samples:
    """Run `cycles` more cycles, and return their samples."""
    history: list[Report] = []
    for _ in range(cycles):
        reports = [run_cycle(*job) for job in zip(replicas, coordinator.orders(), strict=True)]
        coordinator.update(reports)
        history += reports
    return Samples.from_reports(history)


def save_generator(rng: np.random.Generator) -> NDArray[np.uint64]:
    """The state of numpy's default generator, PCG64, as a plain array."""
    state = rng.bit_generator.state
    words = [*divmod(state["state"]["state"], 2**64), *divmod(state["state"]["inc"], 2**64)]
    return np.array([*words, state["has_uint32"], state["uinteger"]], dtype=np.uint64)


def restore_generator(rng: np.random.Generator, saved: NDArray[np.uint64]) -> None:
    words = saved.tolist()
    rng.bit_generator.state = {
        "bit_generator": "PCG64",
        "state": {"state": words[0] << 64 | words[1], "inc": words[2] << 64 | words[3]},
        "has_uint32": words[4],
        "uinteger": words[5],
    }
