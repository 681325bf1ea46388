"""Energies at every rung, and dH/dλ, for a subsample of bounded size. It is for other programs' estimators.

The last configuration of every `stride`-th cycle is recorded. The stride doubles whenever the record is full,
so that it always spans the whole run evenly. Which cycles are kept never depends on what happened in them.
"""

import math
from collections.abc import Sequence
from types import ModuleType
from typing import Any

import numpy as np

from openmm_tss.alchemy.restraints.forms import RESTRAINT
from openmm_tss.alchemy.window_energies import SLOPES
from openmm_tss.arrays import Floats, Snapshot, joined_rows, named, part_of
from openmm_tss.runs.analysis import load_pymbar
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.tss import Estimate, Report, Sampler

MOST_ROWS = 16_384
_PART = "all_rungs"
_COLUMNS = ("cycle", "replica", "rung", "reduced_potentials", "slopes")
_TOO_SHORT = "the samples after the burn-in do not join the two end states. Run for longer."


class PathRecord:
    def __init__(self, stored: StoredCalculation) -> None:
        saved = part_of(stored.checkpoint or {}, _PART)
        self._stride = int(saved.pop("stride", 1))
        self._parts = [saved] if saved else []
        self._rows = len(saved.get("cycle", ()))

    def wants(self, cycle: int) -> bool:
        return cycle % self._stride == 0

    def add(self, outcomes: Sequence[tuple[Report, Floats, Floats]]) -> None:
        """One cycle: each replica's report, reduced potentials and slopes."""
        rows = [(report.cycle, report.replica, report.rungs[-1], *arrays) for report, *arrays in outcomes]
        self._parts.append(dict(zip(_COLUMNS, map(np.array, zip(*rows, strict=True)), strict=True)))
        self._rows += len(rows)
        if self._rows > MOST_ROWS:
            self._stride *= 2
            columns = self._joined()
            kept = columns["cycle"] % self._stride == 0
            self._parts, self._rows = [{key: each[kept] for key, each in columns.items()}], int(kept.sum())

    def save(self) -> Snapshot:
        return named(_PART, {"stride": np.array(self._stride), **self._joined()})

    def since(self, first_cycle: int) -> Snapshot:
        """The rows from that cycle on, replica by replica in order of time. Empty if there are none."""
        if not (columns := self._joined()):
            return {}
        order = np.lexsort((columns["cycle"], columns["replica"]))
        order = order[columns["cycle"][order] >= first_cycle]
        return {key: each[order] for key, each in columns.items()} if len(order) else {}

    def _joined(self) -> Snapshot:
        if len(self._parts) > 1:
            self._parts = [joined_rows(self._parts)]
        return self._parts[0] if self._parts else {}


def slopes_per_rung(rows: Snapshot, rungs: Sequence[dict[str, float]]) -> Floats:
    """Each row's slope along the path, in kT per rung. At a corner, the mean of both sides."""
    names = [name for name in (*SLOPES, RESTRAINT) if name in rungs[0]]
    tangents = np.gradient(np.array([[rung[name] for name in names] for rung in rungs]), axis=0)
    return (rows["slopes"] * tangents[rows["rung"]]).sum(axis=1)


def why_empty(cycles: int) -> str:
    """For a calculation with that many cycles and no rows."""
    if not cycles:
        return "it has no samples yet."
    return (
        "it holds no energies at all rungs, which runs of format 1 did not record. "
        "Extend it with 'openmm-tss resume --time', and the new part will have them."
    )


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
