"""The settings of a rate run."""

from typing import Literal

from openmm_tss.runs.settings import MAX_REPLICAS
from openmm_tss.sampling.walkers.settings import WalkerProtocol

_USUAL_WALKERS = 64


class RateProtocol(WalkerProtocol):
    job: Literal["rate"]

    default_target_error = "20%"
    default_cap = "10 us"

    def useful_workers(self) -> int:
        return MAX_REPLICAS if self.compute.workers else _USUAL_WALKERS
