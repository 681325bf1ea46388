"""Passage times on arrays, by weighted ensemble or adaptive multilevel splitting.

Equation numbers are those of Lyons, "Stability in the Weighted Ensemble Method" (2022).

A sampler never sees a walker's state. It asks for segments and is told where they ended, and both methods
are driven by the same loop:

    sink = Region(50, 80, periods=360)
    pool = Pool(start_coordinates)  # (n, d), of the states in `starts`
    sampler = WeightedEnsemble(pool, sink, EnsembleOptions.for_budget(segments), seed)
    # or MultilevelSplitting(pool, Region(-180, -50, 360), sink, SplittingOptions.for_budget(segments), seed)

    states, history = {}, []
    while sampler.segments < segments:
        batch, outcomes = sampler.ask(), []
        for id_, parent, source in zip(*batch):
            start = states[parent] if parent >= 0 else starts[source]
            # Random numbers come from (seed, id_). `fraction` is the steps taken up to and including the
            # one that first touched the sink, over the steps in a segment; it is ignored for the others.
            states[id_], coordinates, arrived, fraction = run_segment(start, seed, id_)
            outcomes.append((coordinates, arrived, fraction))
        history.append(sampler.tell(*map(np.array, zip(*outcomes))))
        states = {id_: states[id_] for id_ in sampler.needed()}

    records = Records.join(history)
    rate = analyze(records.summary, segment_time)
    last = np.flatnonzero(records.segments["arrived"])[-1]
    transition = lineage(records.segments["parent"], last)

A checkpoint is `sampler.save()` and `states`. To resume, build the sampler with the same arguments (so keep
the options that `for_budget` gave at first) and call `restore`.

Either method gains only as far as the coordinates show a transition coming a few segments ahead. Alanine
dipeptide in vacuum at a friction of 1/ps shoots up its barrier in 0.15 ps, on energy that φ does not show
beforehand, so with φ alone expect no more than plain dynamics gives.
"""

from openmm_tss.rare_events.analysis import Rate, analyze, average
from openmm_tss.rare_events.bins import Grid, Voronoi
from openmm_tss.rare_events.ensemble import WeightedEnsemble
from openmm_tss.rare_events.intervals import Interval
from openmm_tss.rare_events.options import EnsembleOptions, SplittingOptions
from openmm_tss.rare_events.segments import Batch, Pool, Records, Sampler, lineage
from openmm_tss.rare_events.splitting import MultilevelSplitting
from openmm_tss.regions import Region

__all__ = [
    "Batch",
    "EnsembleOptions",
    "Grid",
    "Interval",
    "MultilevelSplitting",
    "Pool",
    "Rate",
    "Records",
    "Region",
    "Sampler",
    "SplittingOptions",
    "Voronoi",
    "WeightedEnsemble",
    "analyze",
    "average",
    "lineage",
]
