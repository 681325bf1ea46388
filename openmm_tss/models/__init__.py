"""Replicas with exactly known free energies, on which the sampler and its errors are proved."""

from openmm_tss.models.harmonic import GaussianLadder, HarmonicStates
from openmm_tss.models.simulate import simulate
from openmm_tss.models.uniforms import TwoUniforms

__all__ = ["GaussianLadder", "HarmonicStates", "TwoUniforms", "simulate"]
