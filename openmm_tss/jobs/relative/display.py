"""A series of ligands in the terminal and in the report."""

from openmm_tss.report.run_page import JobDisplay
from openmm_tss.sampling.ladder.report import ladder_sections
from openmm_tss.sampling.star.display import methods, summarize

DISPLAY = JobDisplay("Relative free energies", summarize, ladder_sections, methods)
