"""The job over umbrella centres, as `jobs.job.Job` describes one."""

from pathlib import Path

from openmm_tss.jobs.guided.settings import GuidedProtocol
from openmm_tss.jobs.job import Exporter
from openmm_tss.jobs.ladder.settings import resolved_settings, useful_workers
from openmm_tss.jobs.pmf import preparation
from openmm_tss.jobs.pmf.job import FIGURES
from openmm_tss.jobs.pmf.protocol import PmfProtocol
from openmm_tss.jobs.pmf.tables import pmf_csv
from openmm_tss.jobs.umbrella_ladder.calculation import UmbrellaLadderCalculation as open_calculation
from openmm_tss.jobs.umbrella_ladder.finding import examine
from openmm_tss.jobs.umbrella_ladder.protocol import UmbrellaLadderProtocol
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.store.writer import NewCalculation
from openmm_tss.tss.layouts import LINE_WINDOW

__all__ = ["EXPORTS", "FIGURES", "examine", "open_calculation", "prepare", "resolve", "useful_workers"]

DEFAULT_TARGET_ERROR = "0.1 kT"


def resolve(protocol: UmbrellaLadderProtocol, workers: int) -> UmbrellaLadderProtocol:
    settings = resolved_settings(protocol, workers, DEFAULT_TARGET_ERROR, LINE_WINDOW)
    settings["variables"] = [each.model_dump(mode="json") for each in _as_pmf(protocol).laid_out()]
    return UmbrellaLadderProtocol.model_validate(settings)


def prepare(protocol: UmbrellaLadderProtocol) -> list[NewCalculation]:
    return preparation.prepare(_as_pmf(protocol))


def _as_pmf(protocol: UmbrellaLadderProtocol) -> PmfProtocol:
    """The PMF job lays out the same centres and springs."""
    shared = protocol.model_dump(mode="json", include=set(GuidedProtocol.model_fields))
    return PmfProtocol.model_validate(shared | {"job": "pmf"})


def _export_csv(protocol: UmbrellaLadderProtocol, stored: list[StoredCalculation], directory: Path) -> Path:
    (path := directory / "pmf.csv").write_bytes(pmf_csv(examine(protocol, stored[0]).tables["pmf"]))
    return path


EXPORTS: dict[str, Exporter] = {"csv": _export_csv}
