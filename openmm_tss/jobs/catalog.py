"""The list of jobs."""

from typing import TYPE_CHECKING

from openmm_tss.errors import InputError
from openmm_tss.jobs.binding.settings import BindingProtocol
from openmm_tss.jobs.hydration.settings import HydrationProtocol
from openmm_tss.jobs.mutate.settings import MutateProtocol
from openmm_tss.jobs.pmf.settings import PmfProtocol
from openmm_tss.jobs.rate.settings import RateProtocol
from openmm_tss.jobs.relative.settings import RelativeProtocol
from openmm_tss.jobs.solvation.settings import SolvationProtocol
from openmm_tss.jobs.tempering.settings import TemperingProtocol
from openmm_tss.jobs.umbrella_ladder.settings import UmbrellaLadderProtocol
from openmm_tss.runs.protocols import stored_document
from openmm_tss.runs.settings import JobProtocol
from openmm_tss.settings.section import suggestion, validate
from openmm_tss.settings.yaml_reader import Document

if TYPE_CHECKING:
    from openmm_tss.store.reader import StoredRun

PROTOCOLS: dict[str, type[JobProtocol]] = {
    "hydration": HydrationProtocol,
    "mutate": MutateProtocol,
    "binding": BindingProtocol,
    "solvation": SolvationProtocol,
    "pmf": PmfProtocol,
    "rate": RateProtocol,
    "relative": RelativeProtocol,
    "tempering": TemperingProtocol,
    "umbrella_ladder": UmbrellaLadderProtocol,
}


def protocol_from(document: Document) -> JobProtocol:
    return validate(PROTOCOLS[job_name(document)], document)


def job_name(document: Document) -> str:
    name, place, known = document.data.get("job"), document.place_of(("job",)), list(PROTOCOLS)
    if name is None:
        for key in document.data.keys() - {"job"}:
            if hint := suggestion(str(key), ["job"]):
                raise InputError(f"{document.place_of((key,))}: unknown setting {key!r}.{hint}")
        raise InputError(f"{place}: the setting 'job' is required. The jobs are: {', '.join(known)}.")
    if name not in known:
        hint = suggestion(str(name), known) or f" The jobs are: {', '.join(known)}."
        raise InputError(f"{place}: unknown job {name!r}.{hint}")
    return str(name)


def stored_protocol(stored: "StoredRun") -> JobProtocol:
    return protocol_from(stored_document(stored))
