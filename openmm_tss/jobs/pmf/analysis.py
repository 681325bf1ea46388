"""A PMF calculation's answer in the user's units, and its windows for other programs."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from openmm_tss.arrays import part_of
from openmm_tss.errors import InputError
from openmm_tss.jobs.pmf.settings import PmfProtocol
from openmm_tss.runs.goals import missed_target
from openmm_tss.runs.job import Exporter, JobAnalysis
from openmm_tss.runs.result import Examination, Finding, finite, judge_retries
from openmm_tss.sampling.cv.actor import dynamics_of, variables_of
from openmm_tss.sampling.frames.xtc import State, export_frames, window_state
from openmm_tss.sampling.umbrellas.calculation import open_survey, sample_time, steps_per_sample
from openmm_tss.sampling.umbrellas.tables import (
    PMF_FILES,
    Label,
    compare_with_pymbar,
    difference_quantity,
    empty_bins,
    pmf_csv,
    pmf_table,
    windows_table,
)
from openmm_tss.settings.units import KJ_PER_KCAL
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.umbrella.answer import Answer

if TYPE_CHECKING:
    from openmm_tss.umbrella_files.writing import Style


def examine(protocol: PmfProtocol, stored: StoredCalculation, compare: bool = False) -> Examination:
    survey, dynamics, facts = (
        open_survey(protocol, stored),
        dynamics_of(protocol, stored),
        stored.record.facts,
    )
    assessment, simulated = survey.assess(), survey.spent * sample_time(protocol)
    answer, bias = assessment.answer, assessment.bias

    retries = int((stored.checkpoint or {}).get("retries", 0))
    stable, remarks = judge_retries(retries, simulated / 10, "A window", dynamics.timestep)
    warnings = [*assessment.doubts, *facts["warnings"], *remarks]
    if answer and (strays := answer.n_windows - len(answer.used)):
        warnings.append(f"{strays} window(s) were left out: they share no samples with the rest.")
    warnings += empty_bins(answer) if answer else []
    warnings += missed_target(protocol, stored, answer.error if answer else None, survey.target)

    labels = [Label(each.name, each.unit, each.kind, each.period) for each in variables_of(stored)]
    sampled = survey.lengths().sum(axis=1).tolist()
    tables = {
        "pmf": pmf_table(answer, [axis.edges for axis in survey.axes], labels),
        "windows": windows_table(answer, bias, sampled)
        | {"discarded": assessment.discarded.sum(axis=1).tolist()},
        "comparison": compare_with_pymbar(answer) if compare and answer else None,
    }
    totals: dict[str, Any] = {
        "name": stored.record.name,
        "converged": stable and not assessment.doubts,
        "warnings": warnings,
        "simulated_ns": round(simulated / 1000, 9),
        "steps": survey.spent * steps_per_sample(protocol),
        "atoms": facts["atoms"],
    }
    findings = [_difference(protocol, answer, dynamics.thermal_energy, totals)] if protocol.region_a else []
    return Examination(**totals, findings=findings, tables=tables)


def _difference(
    protocol: PmfProtocol, answer: Answer | None, thermal_energy: float, totals: dict[str, Any]
) -> Finding:
    found, scale = answer and answer.difference, thermal_energy / KJ_PER_KCAL
    value, error = finite([found.value * scale, found.error * scale]) if found else (None, None)
    return Finding(
        quantity=difference_quantity(protocol.region_a, protocol.region_b),
        value=value,
        error=error,
        unit="kcal/mol",
        estimator="emus",
        estimates={"emus": {"value": value, "error": error}},
        diagnostics={},
        **totals,
    )


def export_windows(
    style: "Style", protocol: PmfProtocol, stored: list[StoredCalculation], directory: Path
) -> Path:
    """One series per window: its two chains end to end, without what was discarded as equilibration."""
    from openmm_tss.umbrella_files.writing import write_umbrellas

    (calculation,) = stored
    assessment, variables = open_survey(protocol, calculation).assess(), variables_of(calculation)
    unthinned = open_survey(protocol, calculation, np.inf).chains()
    series = [
        np.concatenate([chain[cut:] for chain, cut in zip(both, cuts, strict=True)])
        for both, cuts in zip(unthinned, assessment.discarded, strict=True)
    ]
    if not all(map(len, series)):
        raise InputError(f"{calculation.directory}: not every window has samples yet.")
    to_kcal = dynamics_of(protocol, calculation).thermal_energy / KJ_PER_KCAL
    units = ", ".join(each.unit or "no unit" for each in variables)
    return write_umbrellas(
        directory,
        assessment.bias.centers,
        assessment.bias.springs * to_kcal,
        series,
        [sample_time(protocol) * np.arange(1, len(each) + 1, dtype=float) for each in series],
        [each.name for each in variables],
        [each.period or None for each in variables],
        protocol.temperature.value,
        [f"The bias is k/2 (x - centre)^2, with k in kcal/mol per squared unit. Units: ps; {units}."],
        style,
    )


def export_csv(protocol: PmfProtocol, stored: list[StoredCalculation], directory: Path) -> Path:
    (directory / "pmf.csv").write_bytes(pmf_csv(examine(protocol, stored[0]).tables["pmf"]))
    return directory / "pmf.csv"


def _frame_states(protocol: PmfProtocol, stored: StoredCalculation) -> list[State]:
    survey = part_of(stored.checkpoint or {}, "survey")
    windows = enumerate(zip(survey["window_centers"], survey["outdated"], strict=True))
    return [
        window_state(number, center, since=round(outdated * sample_time(protocol), 9))
        for number, (center, outdated) in windows
    ]


_EXPORTS: dict[str, Exporter] = {
    "wham": partial(export_windows, "plain"),
    "xvg": partial(export_windows, "xvg"),
    "colvar": partial(export_windows, "colvar"),
    "csv": export_csv,
}
ANALYSIS = JobAnalysis(examine, _EXPORTS, partial(export_frames, _frame_states), files=PMF_FILES)
