"""Free energies with error bars for OpenMM, by Times Square Sampling."""

__version__ = "0.1.0"
