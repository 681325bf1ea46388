"""The recorded energies at all rungs, analysed by pymbar."""

import math
from types import ModuleType
from typing import Any

import numpy as np

from openmm_tss.arrays import Snapshot
from openmm_tss.jobs.hydration.records import PathRecord, slopes_per_rung, why_empty
from openmm_tss.jobs.pymbar_program import load_pymbar
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.tss import Estimate, Sampler

_TOO_SHORT = "the samples after the burn-in do not join the two end states. Run for longer."


class NoComparisonError(Exception):
    """The record does not allow one."""


def compare_with_pymbar(stored: StoredCalculation, sampler: Sampler) -> tuple[Estimate, dict[str, Any]]:
    """F(water) - F(gas) in kT, and what it was made from."""
    if not (rows := PathRecord(stored).since(sampler.burn_in_cycles)):
        raise NoComparisonError(why_empty(sampler.cycle))
    rungs = stored.record.facts["rungs"]
    if not {0, len(rungs) - 1} <= set(rows["rung"].tolist()):
        raise NoComparisonError(_TOO_SHORT)
    pymbar = load_pymbar()
    # Thinned by the clock and not rung by rung: a slow motion links the samples of different rungs too.
    inefficiency = _inefficiency(pymbar, rows, rungs)
    kept = np.array(pymbar.timeseries.subsample_correlated_data(rows["rung"], g=inefficiency))
    kept = kept[np.argsort(rows["rung"][kept], kind="stable")]
    counts = np.bincount(rows["rung"][kept], minlength=len(rungs))
    try:
        fit = pymbar.MBAR(rows["reduced_potentials"][kept].T, counts, solver_protocol="robust")
        with np.errstate(invalid="ignore"):
            found = fit.compute_free_energy_differences()
    except (pymbar.utils.ParameterError, np.linalg.LinAlgError):
        raise NoComparisonError(_TOO_SHORT) from None
    estimate = Estimate(float(found["Delta_f"][-1, 0]), float(found["dDelta_f"][-1, 0]))
    if not math.isfinite(estimate.value + estimate.error):
        raise NoComparisonError(_TOO_SHORT)
    return estimate, {
        "program": f"pymbar {pymbar.__version__}",
        "recorded": len(rows["rung"]),
        "statistical_inefficiency": inefficiency,
        "samples": len(kept),
    }


def _inefficiency(pymbar: ModuleType, rows: Snapshot, rungs: list[dict[str, float]]) -> float:
    """Of each sample's term in thermodynamic integration, less the mean at its rung."""
    rung = rows["rung"]
    counts = np.bincount(rung).clip(min=1)
    terms = slopes_per_rung(rows, rungs) / counts[rung]
    terms -= (np.bincount(rung, terms) / counts)[rung]
    if not terms.any():
        return 1.0
    by_replica = list(terms.reshape(rows["replica"][-1] + 1, -1))
    return float(pymbar.timeseries.statistical_inefficiency_multiple(by_replica))
