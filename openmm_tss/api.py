"""Runs and campaigns alike. `run`, `resume` and `analyze` are public, and the commands share the rest."""

import copy
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from openmm_tss.campaigns import lifecycle
from openmm_tss.campaigns.display import campaign_page
from openmm_tss.campaigns.manifest import is_campaign
from openmm_tss.campaigns.result import CampaignResult
from openmm_tss.campaigns.settings import SECTION
from openmm_tss.jobs.catalog import protocol_from, stored_protocol
from openmm_tss.report.page import Page
from openmm_tss.report.run_page import run_page
from openmm_tss.report.writing import leave_page
from openmm_tss.runs import analysis
from openmm_tss.runs import lifecycle as runs
from openmm_tss.runs.driver import Observer
from openmm_tss.runs.protocols import read_document
from openmm_tss.runs.result import IncompleteError, Result
from openmm_tss.runs.signals import Interrupted
from openmm_tss.settings.overrides import Changes
from openmm_tss.settings.yaml_reader import Document
from openmm_tss.store.reader import StoredRun


def run(protocol: str | PathLike[str] | Mapping[str, Any], directory: str | PathLike[str]) -> Result:
    """Run a protocol, given as a YAML file or as the same content in a dict, in a new directory."""
    if isinstance(protocol, Mapping):
        document, base = Document(copy.deepcopy(dict(protocol)), "protocol"), Path.cwd()
    else:
        document, base = read_document(Path(protocol)), Path(protocol).parent
    if SECTION in document.data:
        return _reporting(Path(directory), lambda path: lifecycle.start(document, base, path, _unobserved))
    settings = protocol_from(document).located(base)
    return _reporting(Path(directory), lambda path: runs.start(settings, path, _unobserved))


def resume(
    directory: str | PathLike[str],
    *,
    time: str | None = None,
    target_error: str | None = None,
    budget: str | None = None,
    add: str | PathLike[str] | None = None,
) -> Result:
    """Continue a run. A new `time` or `target_error`, such as "4 ns" or "0.05 kcal/mol", extends it.

    A campaign also takes a new `budget`, and picks up what has been added to its inputs. `add` is a file
    of more ligands for a series, or of more molecules for a campaign.
    """
    given = {"time": time, "target_error": target_error, "campaign.budget": budget}
    changes = {key: (value, "resume") for key, value in given.items() if value is not None}
    added = [] if add is None else [str(add)]
    return _reporting(Path(directory), lambda path: resume_observed(path, changes, _unobserved, added))


def analyze(directory: str | PathLike[str]) -> Result:
    """The result so far of a finished, interrupted or live run. Nothing is written."""
    return result_in(Path(directory))


def resume_observed(
    directory: Path, changes: Changes, observer: Observer, added: Sequence[str] = ()
) -> Result:
    if is_campaign(directory):
        return lifecycle.resume(directory, changes, observer, added)
    kind = type(stored_protocol(StoredRun(directory)))
    changes = for_a_single_run(changes, kind.changeable)
    return runs.resume(kind, directory, changes, observer, [Path(each).absolute() for each in added])


def for_a_single_run(changes: Changes, sections: Sequence[str]) -> Changes:
    """The flags of a campaign that a job has too, such as --experimental, go to its own `sections`."""
    prefixes = tuple(f"{SECTION}.{section}." for section in sections)
    return {key.partition(".")[2] if key.startswith(prefixes) else key: each for key, each in changes.items()}


def result_in(directory: Path, verify: bool = False, compare: bool = False) -> Result:
    if is_campaign(directory):
        return lifecycle.analyze(directory, verify, compare)
    stored = StoredRun(directory)
    for calculation in stored.calculations if verify else ():
        calculation.verify()
    return analysis.analyze(stored_protocol(stored), stored, compare)


def page_of(directory: Path, result: Result | None = None) -> Page:
    result = result or result_in(directory)
    if isinstance(result, CampaignResult):
        return campaign_page(directory, result)
    stored = StoredRun(directory)
    return run_page(stored_protocol(stored), stored, result)


def leave_report(directory: Path, result: Result) -> Path | None:
    return leave_page(directory, lambda: page_of(directory, result))


def _reporting(directory: Path, work: Callable[[Path], Result]) -> Result:
    """Do the work, and report on whatever result it ends with."""
    try:
        result = work(directory)
    except (Interrupted, IncompleteError) as ending:
        leave_report(directory, ending.result)
        raise
    leave_report(directory, result)
    return result


def _unobserved(progress: object) -> None:
    pass
