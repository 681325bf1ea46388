"""Keeping each entry's summary level with its run."""

from dataclasses import replace
from pathlib import Path

from openmm_tss.campaigns.manifest import Entry, Summary
from openmm_tss.errors import InputError
from openmm_tss.jobs.catalog import stored_protocol
from openmm_tss.md.engine import GAS_CONSTANT
from openmm_tss.md.platforms import TINY_SYSTEM
from openmm_tss.runs.analysis import NoPymbarError, analyze
from openmm_tss.runs.result import Result
from openmm_tss.runs.settings import JobProtocol
from openmm_tss.settings.units import KJ_PER_KCAL, in_kt
from openmm_tss.store.manifest import MANIFEST, read_manifest
from openmm_tss.store.reader import StoredRun


def summarize(stored: StoredRun, result: Result) -> Summary:
    protocol, records = stored_protocol(stored), stored.manifest.calculations
    failures = [
        f"{record.name}: {record.failure}" if len(records) > 1 else record.failure
        for record in records
        if record.failure
    ]
    return Summary(
        commit=stored.manifest.commit,
        goal={key: stored.manifest.protocol[key] for key in ("time", "target_error")},
        useful_workers=protocol.useful_workers(),
        calculations=len(records),
        tiny=all(record.facts["atoms"] <= TINY_SYSTEM for record in records),
        finished=result.finished,
        failure=" ".join(failures) or None,
        converged=result.converged,
        excess=_excess(protocol, result),
        warnings=result.warnings,
        findings=[replace(finding, diagnostics={}) for finding in result.results],
        simulated_ns=result.simulated_ns,
        steps=result.steps,
        atoms=result.atoms,
        platform=result.platform,
    )


def refresh_entry(directory: Path, entry: Entry, verify: bool = False, compare: bool = False) -> None:
    """Analyse its run if that has moved on since the summary, or with `verify` check and analyse it."""
    run = directory / entry.run
    if entry.summary is None and not (run / MANIFEST).exists():
        return
    try:
        if verify or entry.summary is None or read_manifest(run).commit != entry.summary.commit:
            stored = StoredRun(run)
            for calculation in stored.calculations if verify else ():
                calculation.verify()
            entry.summary = summarize(stored, analyze(stored_protocol(stored), stored, compare))
            entry.failure = entry.summary.failure or entry.failure
    except NoPymbarError:
        raise
    except InputError as error:
        entry.failure = str(error)


def _excess(protocol: JobProtocol, result: Result) -> float | None:
    target, thermal_energy = protocol.target_error, GAS_CONSTANT * protocol.temperature.value
    if not result.results:
        if (typical := (result.pmf or {}).get("typical_error")) is None:
            return None
        return float(typical) / (in_kt(target, thermal_energy) if target else 1.0)
    per_kt = {"kT": 1.0, "kcal/mol": thermal_energy / KJ_PER_KCAL}
    excesses = []
    for found in result.results:
        if found.error is None or found.value is None:
            return None
        if found.unit in per_kt:
            excesses.append(
                found.error / per_kt[found.unit] / (in_kt(target, thermal_energy) if target else 1.0)
            )
        elif found.value:  # A time or a rate, whose target is a share.
            excesses.append(found.error / abs(found.value) / (target.value if target else 1.0))
    return max(excesses, default=None)
