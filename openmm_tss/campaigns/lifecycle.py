"""Starting, resuming and analysing a campaign."""

import json
import logging
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import yaml

from openmm_tss.campaigns.dispatch import Dispatcher
from openmm_tss.campaigns.manifest import CAMPAIGN, Campaign, is_campaign, read_campaign, write_campaign
from openmm_tss.campaigns.outputs import TABLE, budget_left, publish, result_of, table_of
from openmm_tss.campaigns.planning import Planner, frame_in
from openmm_tss.campaigns.result import CampaignResult
from openmm_tss.campaigns.settings import SECTION, frame_of
from openmm_tss.campaigns.summaries import refresh_entry
from openmm_tss.errors import InputError, RunError
from openmm_tss.jobs.catalog import PROTOCOLS, job_name, stored_protocol
from openmm_tss.molecules.source import is_smiles
from openmm_tss.runs import lifecycle as runs
from openmm_tss.runs.analysis import new_directory, publish_result
from openmm_tss.runs.driver import Observer
from openmm_tss.runs.goals import change_goal
from openmm_tss.runs.placement import backend_for, cluster_of, local_capacity
from openmm_tss.runs.provenance import logging_to
from openmm_tss.runs.result import IncompleteError, resume_command
from openmm_tss.runs.signals import Interrupted, stop_requests
from openmm_tss.settings.overrides import Changes, put
from openmm_tss.settings.yaml_reader import Document
from openmm_tss.store.durable import write_durably
from openmm_tss.store.reader import StoredRun
from openmm_tss.store.writer import RunWriter, check_free, locked
from openmm_tss.workers.supply import WorkerSupply

if TYPE_CHECKING:
    from openmm_tss.workers.cluster import Cluster

logger = logging.getLogger(__name__)

_HEADER = "# The protocol of this campaign. Each run in runs/ has its own, with every choice filled in.\n"
_MOST_NAMED = 10


def plan(document: Document, base: Path, directory: Path) -> tuple[Campaign, list[str]]:
    """A new campaign, and notes on it. Nothing is written."""
    frame = frame_of(document)
    document.data |= {
        "seed": runs.new_seed() if frame.seed is None else frame.seed,
        SECTION: frame.campaign.located(base).model_dump(mode="json"),
    }
    campaign = Campaign(
        protocol=json.loads(json.dumps(document.data, default=str)), base=str(base.absolute())
    )
    planner = Planner(campaign, directory, document)
    planner.plan()
    if not campaign.entries:
        raise InputError(
            " ".join([f"{', '.join(frame.campaign.inputs)}: no molecule is there.", *planner.notes])
        )
    if all(entry.failure for entry in campaign.entries):
        others = len({entry.failure for entry in campaign.entries}) - 1
        raise InputError(f"{campaign.entries[0].failure}" + " No other entry can run either." * bool(others))
    return campaign, planner.notes


def start(document: Document, base: Path, directory: Path, observer: Observer) -> CampaignResult:
    if is_campaign(directory):
        raise InputError(
            f"{directory}: a campaign is already here, and is never overwritten. Continue it, with any new "
            f"molecules, by '{resume_command(directory)}', or choose another directory with -o."
        )
    check_free(directory)
    campaign, notes = plan(document, base, directory)
    with cluster_of(frame_in(campaign).compute) as cluster:
        return _drive(directory, campaign, notes, cluster, observer, new=True)


def resume(
    directory: Path, changes: Changes, observer: Observer, added: Sequence[str] = ()
) -> CampaignResult:
    """The inputs are listed again. Relative paths in `changes` and `added` start at the working directory."""
    read_campaign(directory)  # Before the lock, so that what is not ours stays untouched.
    with locked(directory):
        campaign = _caught_up(directory)
        document = Document(campaign.protocol, str(directory / CAMPAIGN))
        own = {key: change for key, change in changes.items() if key.partition(".")[0] == SECTION}
        shared = {key: change for key, change in changes.items() if key not in own}
        change_goal(document, shared, PROTOCOLS[job_name(document)].default_cap)
        for key, (value, origin) in own.items():
            put(document, key, value, origin)
        for given in added:
            if not is_smiles(given) and not Path(given).exists():
                raise InputError(f"{given}: there is no such file or folder.")
        settings = frame_of(document).campaign
        settings = settings.model_copy(update={"inputs": (*settings.inputs, *added)})
        document.data[SECTION] = settings.located(Path.cwd()).model_dump(mode="json")
        planner = Planner(campaign, directory, document)
        planner.plan()
        if all(entry.failure for entry in campaign.entries):
            raise InputError(str(campaign.entries[0].failure))
        frame = frame_in(campaign)
        if (
            any(entry.has_work for entry in campaign.entries)
            and min(budget_left(campaign, frame.campaign.budget)) > 0
        ):
            with cluster_of(frame.compute) as cluster:
                return _drive(directory, campaign, planner.notes, cluster, observer)
        with logging_to(directory):
            _record(directory, campaign, planner.notes)
            logger.info(
                "Nothing is left to do. Add molecules, or give a new --time, --target-error or --budget."
            )
        return _checked(publish(directory, campaign))


def analyze(directory: Path, verify: bool = False, compare: bool = False) -> CampaignResult:
    """The result so far. Without `verify`, only the runs that have moved on are looked into."""
    return result_of(_current(directory, verify, compare))


def export(directory: Path, name: str, output: Path) -> Path:
    if name != "csv":
        raise InputError(f"{directory}: a campaign is exported as csv. For {name!r}, name one of its runs/.")
    table = table_of(analyze(directory))
    with new_directory(output):
        (output / TABLE).write_bytes(table)
    return output / TABLE


def _current(directory: Path, verify: bool = False, compare: bool = False) -> Campaign:
    campaign = read_campaign(directory)
    for entry in campaign.entries:
        refresh_entry(directory, entry, verify, compare)
    return campaign


def _caught_up(directory: Path) -> Campaign:
    """A run that has moved on since its summary may have been killed before it wrote its result."""
    campaign = read_campaign(directory)
    for entry in campaign.entries:
        known = entry.summary
        refresh_entry(directory, entry)
        if entry.summary is not known:
            # A run that is in use or damaged is named when its turn comes.
            with suppress(InputError), RunWriter.reopen(directory / entry.run) as writer:
                publish_result(stored_protocol(StoredRun(writer.directory)), writer)
    return campaign


def _record(directory: Path, campaign: Campaign, notes: list[str]) -> None:
    write_campaign(directory, campaign)
    text = yaml.safe_dump(campaign.protocol, sort_keys=False, allow_unicode=True)
    write_durably(directory / "protocol.yaml", (_HEADER + text).encode())
    for note in notes:
        logger.info("%s", note)
    for entry in campaign.entries:
        if entry.failure:
            logger.warning("%s: failed. %s", entry.name, entry.failure)


def _drive(
    directory: Path,
    campaign: Campaign,
    notes: list[str],
    cluster: "Cluster | None",
    observer: Observer,
    new: bool = False,
) -> CampaignResult:
    frame = frame_in(campaign)
    backend = backend_for(frame.compute, False, cluster)
    workers = cluster.expected() if cluster else local_capacity(frame.compute, backend)
    with ExitStack() as stack:
        if new:
            stack.enter_context(locked(directory))
            check_free(directory)
        stack.enter_context(logging_to(directory))
        stop, supply = (
            stack.enter_context(stop_requests()),
            cluster or stack.enter_context(WorkerSupply(workers)),
        )
        _record(directory, campaign, notes)
        logger.info(
            "A %s campaign in %s, with seed %d: %d of %d entries to run, on %d worker(s).",
            *(frame.job, directory, frame.seed),
            *(sum(entry.has_work for entry in campaign.entries), len(campaign.entries), workers),
        )
        try:
            Dispatcher(directory, campaign, supply, workers, backend, stop).run(observer)
            write_campaign(directory, campaign)
            result = publish(directory, campaign)
        except RunError as error:
            raise RunError(
                f"{error} What was committed is intact; continue with: {resume_command(directory)}"
            ) from error
    if stop.signal_number is not None and not result.finished:
        raise Interrupted(stop.signal_number, result)
    return _checked(result)


def _checked(result: CampaignResult) -> CampaignResult:
    if failures := result.failures:
        named = " ".join(f"{failure['name']}: {failure['cause']}" for failure in failures[:_MOST_NAMED])
        raise IncompleteError(f"{len(failures)} of {len(result.entries)} entries failed. {named}", result)
    return result
