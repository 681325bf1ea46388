"""The tempering job, as `jobs.job.Job` describes one."""

from pathlib import Path

from openmm_tss.jobs.job import Exporter, Figure
from openmm_tss.jobs.ladder.exports import write_rungs
from openmm_tss.jobs.ladder.settings import resolved_settings, useful_workers
from openmm_tss.jobs.tempering.calculation import TemperingCalculation as open_calculation
from openmm_tss.jobs.tempering.finding import examine
from openmm_tss.jobs.tempering.preparation import prepare
from openmm_tss.jobs.tempering.protocol import TemperingProtocol
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.tss.layouts import LINE_WINDOW

__all__ = ["EXPORTS", "FIGURES", "examine", "open_calculation", "prepare", "resolve", "useful_workers"]

DEFAULT_TARGET_ERROR = "0.05 kT"


def resolve(protocol: TemperingProtocol, workers: int) -> TemperingProtocol:
    return TemperingProtocol.model_validate(
        resolved_settings(protocol, workers, DEFAULT_TARGET_ERROR, LINE_WINDOW)
    )


def _export_csv(protocol: TemperingProtocol, stored: list[StoredCalculation], directory: Path) -> Path:
    return write_rungs(examine(protocol, stored[0]).findings, directory)


FIGURES: dict[str, Figure] = {}
EXPORTS: dict[str, Exporter] = {"csv": _export_csv}
