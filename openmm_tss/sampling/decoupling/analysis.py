"""The free energy of decoupling in the user's units, and its samples for alchemlyb."""

import json
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.runs.analysis import export_each
from openmm_tss.runs.result import Finding
from openmm_tss.sampling.decoupling.all_rungs import (
    NoComparisonError,
    PathRecord,
    compare_with_pymbar,
    slopes_per_rung,
    why_empty,
)
from openmm_tss.sampling.decoupling.calculation import open_ladder
from openmm_tss.sampling.decoupling.settings import DecouplingProtocol
from openmm_tss.sampling.frames.xtc import State, rung_states
from openmm_tss.sampling.ladder.analysis import end_to_end, scaled
from openmm_tss.sampling.ladder.motions.verdict import WatchedAnalysis
from openmm_tss.sampling.ladder.sampler import Ladder
from openmm_tss.settings.units import KJ_PER_KCAL
from openmm_tss.store.reader import StoredCalculation

logger = logging.getLogger(__name__)

# One λ rather than two: pandas cannot read pairs back as column labels that all of alchemlyb accepts.
_INDEX = ("time", "fep-lambda")


def decoupling_finding(
    protocol: DecouplingProtocol,
    stored: StoredCalculation,
    ladder: Ladder,
    analysis: WatchedAnalysis,
    quantity: str,
    compare: bool,
) -> Finding:
    """F(first rung) - F(last rung)."""
    to_kcal = ladder.schedule.dynamics.thermal_energy / KJ_PER_KCAL
    finding = end_to_end(
        protocol, stored, ladder, analysis, quantity, "kcal/mol", to_kcal, stored.record.facts["rungs"]
    )
    finding.diagnostics["motions"] = dict(analysis.motions)
    if compare:
        try:
            estimate, details = compare_with_pymbar(stored, ladder.sampler)
            finding = replace(finding, diagnostics=finding.diagnostics | {"pymbar": details})
        except NoComparisonError as cause:
            estimate = None
            finding = replace(finding, warnings=[*finding.warnings, f"pymbar gives no estimate: {cause}"])
        finding = replace(finding, estimates=finding.estimates | {"pymbar": scaled(estimate, to_kcal)})
    return finding


def frame_states(protocol: DecouplingProtocol, stored: StoredCalculation) -> list[State]:
    first, *between, last = rung_states(stored)
    return [replace(first, name="coupled"), *between, replace(last, name="decoupled")]


def export_alchemlyb(protocol: DecouplingProtocol, stored: list[StoredCalculation], directory: Path) -> Path:
    return export_each(stored, directory, lambda each, folder: _write_tables(_tables(protocol, each), folder))


def _write_tables(tables: dict[str, pa.Table], directory: Path) -> Path:
    directory.mkdir(exist_ok=True)
    for name, table in tables.items():
        with (directory / f"{name}.parquet").open("wb") as file:
            pq.write_table(table, file)
    return directory / "u_nk.parquet"


def _tables(protocol: DecouplingProtocol, stored: StoredCalculation) -> dict[str, pa.Table]:
    """λ rises evenly along the rungs, from 0 in the gas to 1 in water. Replicas follow each other in time."""
    ladder, place = open_ladder(protocol, stored), f"{stored.directory}: {stored.record.name!r}"
    sampler, schedule, rungs = ladder.sampler, ladder.schedule, stored.record.facts["rungs"]
    if not (rows := PathRecord(stored).since(sampler.burn_in_cycles)):
        raise InputError(f"{place} cannot be exported for alchemlyb: {why_empty(sampler.cycle)}")
    lambdas = np.linspace(1, 0, len(rungs)).round(6)
    # alchemlyb's BAR would silently skip both steps beside a column that has no samples.
    sampled = np.unique(rows["rung"])[::-1]
    if len(sampled) < len(rungs):
        logger.warning(
            "%s: %d of %d rungs have no samples and are left out. The files span λ = %g to %g, "
            "and only 0 to 1 gives the whole free energy. Run for longer.",
            *(place, len(rungs) - len(sampled), len(rungs), *lambdas[sampled[[0, -1]]]),
        )
    order = np.argsort(-rows["rung"], kind="stable")
    time = (rows["replica"] * sampler.cycle + rows["cycle"] + 1) * schedule.time_of(1) / schedule.replicas
    index = np.column_stack([time.round(9), lambdas[rows["rung"]]])[order]
    potentials = rows["reduced_potentials"][np.ix_(order, sampled)]
    slopes = -(len(rungs) - 1) * slopes_per_rung(rows, rungs)[order]
    attributes = {"temperature": protocol.temperature.value, "energy_unit": "kT"}
    return {
        "u_nk": _frame(index, lambdas[sampled].tolist(), potentials, attributes),
        "dHdl": _frame(index, ["fep"], slopes, attributes),
    }


def _frame(index: Floats, labels: list[Any], values: Floats, attributes: dict[str, Any]) -> pa.Table:
    """A table that pandas reads back with its index, its attributes, and labels that are numbers or text."""
    names = [*map(str, labels), *_INDEX]
    layout = {
        "index_columns": _INDEX,
        "column_indexes": [_field(None, "object" if isinstance(labels[0], str) else "float64")],
        "columns": [_field(name, "float64") for name in names],
        "attributes": attributes,
    }
    metadata = {"pandas": json.dumps(layout), "PANDAS_ATTRS": json.dumps(attributes)}
    return pa.table(list(np.column_stack([values, index]).T.copy()), names=names, metadata=metadata)


def _field(name: str | None, kind: str) -> dict[str, Any]:
    pandas_type = "unicode" if kind == "object" else kind
    return {
        "name": name,
        "field_name": name,
        "pandas_type": pandas_type,
        "numpy_type": kind,
        "metadata": None,
    }
