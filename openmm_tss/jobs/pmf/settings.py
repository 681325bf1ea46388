"""The settings of a PMF run."""

from typing import Literal

from openmm_tss.sampling.umbrellas.settings import UmbrellaProtocol


class PmfProtocol(UmbrellaProtocol):
    job: Literal["pmf"]

    default_target_error = "0.1 kT"
    default_cap = "500 ns"
