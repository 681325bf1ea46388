"""The sampler of a rate calculation."""

from typing import Any

from openmm_tss.arrays import Floats
from openmm_tss.jobs.rate.foresight import STEPS_PER_LOOK, Foresight
from openmm_tss.jobs.rate.protocol import RateProtocol
from openmm_tss.rare_events import (
    EnsembleOptions,
    Grid,
    MultilevelSplitting,
    Pool,
    Sampler,
    SplittingOptions,
    Voronoi,
    WeightedEnsemble,
)

_OPTIONS: dict[str, type[EnsembleOptions | SplittingOptions]] = {
    "ensemble": EnsembleOptions,
    "splitting": SplittingOptions,
}


def sizes_for(protocol: RateProtocol, segments: int) -> dict[str, int]:
    """What follows from the budget. It is stored, so that later defaults cannot change a run."""
    given = {"walkers": protocol.walkers.count, "repeats": protocol.walkers.repeats}
    chosen = {name: size for name, size in given.items() if size} | _choices(protocol)
    options = _OPTIONS[protocol.method].for_budget(segments, **chosen)
    return {name: getattr(options, name) for name in (*given, "reweight_until") if hasattr(options, name)}


def foresight_of(protocol: RateProtocol, facts: dict[str, Any]) -> Foresight:
    return Foresight(protocol.region("source"), protocol.region("sink"), facts["looks"])


def steps_charged(facts: dict[str, Any]) -> int:
    """For each segment. Looking ahead counts toward a run's time."""
    return int(facts["segment_steps"] + STEPS_PER_LOOK * facts["looks"])


def new_sampler(protocol: RateProtocol, facts: dict[str, Any], source_values: Floats) -> Sampler:
    options, pool, sink = (
        _OPTIONS[protocol.method](**(_choices(protocol) | facts["sizes"])),
        Pool(source_values),
        protocol.region("sink"),
    )
    if isinstance(options, SplittingOptions):
        return MultilevelSplitting(pool, protocol.region("source"), sink, options, facts["seed"])
    return WeightedEnsemble(pool, sink, options, facts["seed"])


def _choices(protocol: RateProtocol) -> dict[str, Any]:
    if protocol.method == "splitting":
        return {}
    settings = protocol.ensemble
    chosen = settings.model_dump(include={"allocation", "resampler", "source_sampling"})
    chosen |= {} if settings.reweight else {"reweight_until": 0}
    if settings.edges is not None:
        chosen["bins"] = Grid(settings.edges)
    elif settings.centers is not None:
        chosen["bins"] = Voronoi(settings.centers)
    return chosen
