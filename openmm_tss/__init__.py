"""Free energies with error bars for OpenMM, by Times Square Sampling."""

import importlib
from typing import TYPE_CHECKING, Any

from openmm_tss.errors import InputError, RunError

if TYPE_CHECKING:
    from openmm_tss.api import (
        Result,
        TimesSquareIntegrator,
        TimesSquareSampler,
        analyze,
        resume,
        run,
        with_cpu_kernels,
    )

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "Result",
    "RunError",
    "TimesSquareIntegrator",
    "TimesSquareSampler",
    "analyze",
    "resume",
    "run",
    "with_cpu_kernels",
]


def __getattr__(name: str) -> Any:
    # OpenMM and numba take a second to load, which `--help` should not wait for.
    if name in __all__:
        return getattr(importlib.import_module("openmm_tss.api"), name)
    raise AttributeError(f"module 'openmm_tss' has no attribute {name!r}")
