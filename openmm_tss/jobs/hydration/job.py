"""The hydration job, as `jobs.job.Job` describes one."""

from openmm_tss.alchemy.decoupling import DEFAULT_SOFTNESS
from openmm_tss.jobs.hydration.calculation import HydrationCalculation as open_calculation
from openmm_tss.jobs.hydration.finding import examine
from openmm_tss.jobs.hydration.preparation import prepare
from openmm_tss.jobs.hydration.protocol import HydrationProtocol
from openmm_tss.jobs.job import Exporter, Figure
from openmm_tss.jobs.settings import MAX_REPLICAS

__all__ = ["EXPORTS", "FIGURES", "examine", "open_calculation", "prepare", "resolve", "useful_workers"]

EXPORTS: dict[str, Exporter] = {}
FIGURES: dict[str, Figure] = {}
DEFAULT_TARGET_ERROR = "0.1 kcal/mol"
DEFAULT_CAP = "100 ns"
DEFAULT_WINDOW_SIZE = 16
# A replica needs about this many ps to cross the path a few times.
_SHORTEST_USEFUL_SHARE = 250.0


def resolve(protocol: HydrationProtocol, workers: int) -> HydrationProtocol:
    settings = protocol.model_dump(mode="json")
    if protocol.time is None:
        settings |= {"time": DEFAULT_CAP, "target_error": settings["target_error"] or DEFAULT_TARGET_ERROR}
    settings["tss"]["replicas"] = protocol.tss.replicas or max(2, workers)
    settings["tss"]["window_size"] = protocol.tss.window_size or DEFAULT_WINDOW_SIZE
    settings["alchemy"]["softness"] = (
        protocol.alchemy.softness or DEFAULT_SOFTNESS[protocol.alchemy.soft_core]
    )
    return HydrationProtocol.model_validate(settings)


def useful_workers(protocol: HydrationProtocol) -> int:
    if protocol.tss.replicas or protocol.compute.workers or protocol.time is None:
        return protocol.tss.replicas or MAX_REPLICAS
    return min(max(2, int(protocol.time.value / _SHORTEST_USEFUL_SHARE)), MAX_REPLICAS)
