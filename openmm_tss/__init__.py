"""Free energies, PMFs and rates with error bars, for OpenMM."""

import importlib
from typing import TYPE_CHECKING, Any

from openmm_tss.errors import InputError, RunError

if TYPE_CHECKING:
    from openmm_tss.api import Result, analyze, resume, run
    from openmm_tss.estimators import mbar
    from openmm_tss.plugin.cpu_kernels import with_cpu_kernels
    from openmm_tss.plugin.integrator import TimesSquareIntegrator
    from openmm_tss.plugin.sampler import TimesSquareSampler

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "Result",
    "RunError",
    "TimesSquareIntegrator",
    "TimesSquareSampler",
    "analyze",
    "mbar",
    "resume",
    "run",
    "with_cpu_kernels",
]

_HOMES = {
    "TimesSquareIntegrator": "plugin.integrator",
    "TimesSquareSampler": "plugin.sampler",
    "mbar": "estimators",
    "with_cpu_kernels": "plugin.cpu_kernels",
}


def __getattr__(name: str) -> Any:
    # OpenMM and numba take a second to load, which `--help` should not wait for.
    if name in __all__:
        return getattr(importlib.import_module(f"openmm_tss.{_HOMES.get(name, 'api')}"), name)
    raise AttributeError(f"module 'openmm_tss' has no attribute {name!r}")
