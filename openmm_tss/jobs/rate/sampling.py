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


def sampler_options(protocol: RateProtocol, segments: int) -> EnsembleOptions | SplittingOptions:
    sizes = {"walkers": protocol.walkers.count, "repeats": protocol.walkers.repeats}
    chosen: dict[str, Any] = {name: size for name, size in sizes.items() if size}
    if protocol.method == "splitting":
        return SplittingOptions.for_budget(segments, **chosen)
    settings = protocol.ensemble
    chosen |= settings.model_dump(include={"allocation", "resampler", "source_sampling"})
    chosen |= {} if settings.reweight else {"reweight_until": 0}
    if settings.edges is not None:
        chosen["bins"] = Grid(settings.edges)
    elif settings.centers is not None:
        chosen["bins"] = Voronoi(settings.centers)
    return EnsembleOptions.for_budget(segments, **chosen)


def foresight_of(protocol: RateProtocol, facts: dict[str, Any]) -> Foresight:
    return Foresight(protocol.region("source"), protocol.region("sink"), facts["looks"])


def steps_charged(facts: dict[str, Any]) -> int:
    """For each segment. Looking ahead counts toward a run's time."""
    return int(facts["segment_steps"] + STEPS_PER_LOOK * facts["looks"])


def new_sampler(protocol: RateProtocol, facts: dict[str, Any], source_values: Floats) -> Sampler:
    options, pool, sink = (
        sampler_options(protocol, facts["planned_segments"]),
        Pool(source_values),
        protocol.region("sink"),
    )
    if isinstance(options, SplittingOptions):
        return MultilevelSplitting(pool, protocol.region("source"), sink, options, facts["seed"])
    return WeightedEnsemble(pool, sink, options, facts["seed"])
