"""The hydration job, as `jobs.job.Job` describes one."""

from openmm_tss.alchemy.decoupling import DEFAULT_SOFTNESS
from openmm_tss.jobs.hydration.calculation import HydrationCalculation as open_calculation
from openmm_tss.jobs.hydration.exports import export_alchemlyb, export_csv
from openmm_tss.jobs.hydration.finding import examine
from openmm_tss.jobs.hydration.preparation import prepare
from openmm_tss.jobs.hydration.protocol import HydrationProtocol
from openmm_tss.jobs.job import Exporter, Figure
from openmm_tss.jobs.ladder.settings import resolved_settings, useful_workers

__all__ = ["EXPORTS", "FIGURES", "examine", "open_calculation", "prepare", "resolve", "useful_workers"]

EXPORTS: dict[str, Exporter] = {"alchemlyb": export_alchemlyb, "csv": export_csv}
FIGURES: dict[str, Figure] = {}
DEFAULT_TARGET_ERROR = "0.1 kcal/mol"
DEFAULT_WINDOW_SIZE = 16


def resolve(protocol: HydrationProtocol, workers: int) -> HydrationProtocol:
    settings = resolved_settings(protocol, workers, DEFAULT_TARGET_ERROR, DEFAULT_WINDOW_SIZE)
    settings["alchemy"]["softness"] = (
        protocol.alchemy.softness or DEFAULT_SOFTNESS[protocol.alchemy.soft_core]
    )
    return HydrationProtocol.model_validate(settings)
