"""The settings of a solvation run."""

from typing import Literal

from openmm_tss.jobs.hydration.settings import MoleculesProtocol
from openmm_tss.runs.system_settings import StructureSettings


class SolvationProtocol(MoleculesProtocol):
    job: Literal["solvation"]
    solvent_box: StructureSettings | None = None
    """A periodic box of the liquid. Without it, each molecule must come in its own."""
    transfer: bool = False
    """Also run in water, and give the free energy of transfer from there."""
