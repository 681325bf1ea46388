"""The whole loop of TSS or SAMS in one process."""

from collections.abc import Sequence

from openmm_tss.tss import Replica, Report, Sampler, Samples, run_cycle


def simulate(coordinator: Sampler, replicas: Sequence[Replica], cycles: int) -> Samples:
    """Run `cycles` more cycles, and return their samples."""
    history: list[Report] = []
    for _ in range(cycles):
        reports = [run_cycle(*job) for job in zip(replicas, coordinator.orders(), strict=True)]
        coordinator.update(reports)
        history += reports
    return Samples.from_reports(history)
