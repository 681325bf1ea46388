"""Free energies of many ligands from stars that share some of them: one fit, and where time goes."""

from openmm_tss.network.allocation import Leg, allot
from openmm_tss.network.fit import Cycle, Edge, Measurement, NetworkFit, fit_network

__all__ = ["Cycle", "Edge", "Leg", "Measurement", "NetworkFit", "allot", "fit_network"]
