"""A run over umbrella centres is told as any other PMF."""

from openmm_tss.cli.summaries.pmf import summarize

__all__ = ["summarize"]
