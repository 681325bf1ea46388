"""What a run would do and roughly what it would cost, from its preparation alone."""

from dataclasses import dataclass
from typing import Any, Literal

from openmm_tss.runs.job import setup_of
from openmm_tss.runs.settings import JobProtocol
from openmm_tss.runs.stored_system import DRY_RUN
from openmm_tss.store.writer import NewCalculation
from openmm_tss.workers.resources import affordable_workers

# Seconds of one core for a step on the kernels: for each atom in a box, and for each pair without one.
_PER_ATOM, _PER_PAIR, _LEAST = 0.8e-6, 2e-8, 1e-5
# With local dynamics: a free atom's cost over any atom's in a global step, and what the global steps add.
_PER_FREE_ATOM, _GLOBAL_SHARE = 3.0, 0.025


@dataclass(frozen=True)
class Forecast:
    """It takes all workers to be like this machine's."""

    measured: str
    """The calculation or the entry that the speed is of."""
    atoms: int
    backend: str
    workers: int
    ns_per_day: float
    """On one worker."""
    seconds_per_ns: float
    """Wall time for each ns of every calculation."""
    seconds: float
    at_most: bool
    """With a target error, `seconds` is what the caps and the budget allow."""


@dataclass(frozen=True)
class Plan:
    protocol: JobProtocol
    calculations: list[NewCalculation]
    contents: dict[str, Any]
    """The `plan` object of the JSON output."""
    estimate: Forecast

    def sentences(self, key: Literal["notes", "warnings"]) -> list[str]:
        """The stars of a network are prepared alike, so only the first one's notes are given."""
        shared = said_in_preparation([each.facts for each in self.calculations]) if key == "warnings" else []
        return shared + [
            f"{each.name}: " * (len(self.calculations) > 1) + text
            for each in self.calculations
            if key == "warnings" or each.facts.get("star", 1) == 1
            for text in each.facts[key]
        ]


def said_in_preparation(facts: list[dict[str, Any]]) -> list[str]:
    """The warnings about a series of ligands as a whole, and not about any one of its calculations."""
    left_out = [f"{each['name']} is left out: {each['cause']}" for each in facts[0].get("left_out", ())]
    return [*left_out, *dict.fromkeys(text for each in facts for text in each.get("series_warnings", ()))]


def plan(protocol: JobProtocol) -> Plan:
    protocol = protocol.model_copy(update={"seed": protocol.seed or 0})
    cores = protocol.compute.workers or affordable_workers()
    workers = min(cores, protocol.useful_workers())
    protocol = protocol.resolved(workers)
    calculations = dry_run(protocol)
    return Plan(
        protocol,
        calculations,
        contents_of(protocol, calculations),
        _estimate(protocol, calculations, workers),
    )


def dry_run(protocol: JobProtocol) -> list[NewCalculation]:
    """Every check is made, but small molecules get no partial charges."""
    setup, token = setup_of(protocol), DRY_RUN.set(True)
    try:
        return setup.prepare(protocol)
    finally:
        DRY_RUN.reset(token)


def contents_of(protocol: JobProtocol, calculations: list[NewCalculation]) -> dict[str, Any]:
    """The solute is that of the largest calculation, which in a cycle is the complex."""
    facts = max((each.facts for each in calculations), key=lambda each: each["atoms"])
    return {
        "net_charge": facts["net_charge"],
        "waters_kept": facts["waters_kept"],
        "cofactors": facts.get("cofactors", 0),
        "calculations": [{"name": each.name, "atoms": each.facts["atoms"]} for each in calculations],
        **setup_of(protocol).plan(calculations),
    }


def step_seconds(facts: dict[str, Any]) -> float:
    """On one core, by a calculation's number of atoms, and by how many of them move."""
    if local := facts.get("local"):
        return float(_PER_ATOM * (_PER_FREE_ATOM * local["free_share"] + _GLOBAL_SHARE) * facts["atoms"])
    in_box = facts.get("periodic", facts.get("solvent", "water") == "water")
    return float(max(_PER_ATOM * facts["atoms"] if in_box else _PER_PAIR * facts["atoms"] ** 2, _LEAST))


def _estimate(protocol: Any, calculations: list[NewCalculation], workers: int) -> Forecast:
    def seconds_per_ns(facts: dict[str, Any]) -> float:
        return float(1000 / protocol.dynamics.timestep.value * step_seconds(facts))

    largest = max(calculations, key=lambda each: each.facts["atoms"])
    together = (
        sum(seconds_per_ns(each.facts) * each.facts.get("time_share", 1) for each in calculations) / workers
    )
    return Forecast(
        measured=largest.name,
        atoms=largest.facts["atoms"],
        backend="the CPU kernels",
        workers=workers,
        ns_per_day=86400 / seconds_per_ns(largest.facts),
        seconds_per_ns=together,
        seconds=together * protocol.time.value / 1000,
        at_most=protocol.target_error is not None,
    )
