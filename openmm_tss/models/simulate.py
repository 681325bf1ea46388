"""The whole TSS loop in one process."""

from collections.abc import Sequence

from openmm_tss.tss import Coordinator, Replica, Report, Samples, run_cycle


def simulate(coordinator: Coordinator, replicas: Sequence[Replica], cycles: int) -> Samples:
    """Run `cycles` more cycles, and return their samples."""
    history: list[Report] = []
    for _ in range(cycles):
        reports = [run_cycle(*job) for job in zip(replicas, coordinator.orders(), strict=True)]
        coordinator.update(reports)
        history += reports
    return Samples.from_reports(history)
