"""A series of ligands in the terminal and in the report."""

from openmm_tss.report.run_page import JobDisplay
from openmm_tss.sampling.network.display import methods, opened_with_ligands, sections, summarize

DISPLAY = JobDisplay("Relative free energies", summarize, sections, methods, opened_with_ligands)
