"""From a protocol to the stored System, variable and centres."""

from openmm_tss.jobs.pmf import preparation
from openmm_tss.jobs.pmf.settings import PmfProtocol
from openmm_tss.jobs.umbrella_ladder.settings import UmbrellaLadderProtocol
from openmm_tss.runs.job import JobSetup
from openmm_tss.sampling.cv.settings import CvProtocol
from openmm_tss.sampling.umbrellas.ladder import UmbrellaLadderCalculation
from openmm_tss.store.writer import NewCalculation


def prepare(protocol: UmbrellaLadderProtocol) -> list[NewCalculation]:
    return preparation.prepare(_as_pmf(protocol))


def _as_pmf(protocol: UmbrellaLadderProtocol) -> PmfProtocol:
    """The PMF job lays out the same centres and springs."""
    shared = protocol.model_dump(mode="json", include=set(CvProtocol.model_fields))
    return PmfProtocol.model_validate(shared | {"job": "pmf"})


SETUP = JobSetup(prepare, UmbrellaLadderCalculation)
