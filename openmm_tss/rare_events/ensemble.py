"""Weighted ensemble (Algorithm 1), as several repeats that share their bins but never their weight."""

from dataclasses import fields

import numpy as np
from numpy.typing import ArrayLike

from openmm_tss.arrays import Bools, Floats, Ints, Snapshot
from openmm_tss.errors import InputError
from openmm_tss.rare_events.exchange import NONE, Batch, Pool, Records, segment_columns
from openmm_tss.rare_events.learning import Memory, Model, learn, steady_weights
from openmm_tss.rare_events.options import EnsembleOptions
from openmm_tss.rare_events.regions import Region
from openmm_tss.rare_events.resampling import resample
from openmm_tss.rare_events.selection import Candidates, deviations, plan, table

LEARNING_INTERVAL = 0.15
"""The model is learnt anew each time the run has grown by this share."""


class WeightedEnsemble:
    """A `Sampler` of the steady flux from the pool into the sink.

    Without a sink nothing is recycled and the ensemble tends to equilibrium; `periods` then says which
    coordinates are periodic.
    """

    def __init__(
        self, pool: Pool, sink: Region | None, options: EnsembleOptions, seed: int, periods: ArrayLike = 0.0
    ) -> None:
        dimensions = pool.coordinates.shape[1]
        if sink:
            pool.check_outside(sink)
        if options.bins and options.bins.dimensions != dimensions:
            raise InputError(
                f"The bins have {options.bins.dimensions} coordinates and the source {dimensions}."
            )
        self.pool, self.options, self.seed = pool, options, seed
        self.periods = sink.periods if sink else np.full(dimensions, periods, float)
        self.rounds = self.segments = self._next_lesson = 0
        self._repeats = np.repeat(np.arange(options.repeats), options.walkers)
        self._memory = Memory(dimensions)
        self._model: Model | None = None
        rng, count = self._generator(), len(self._repeats)
        unplaced, weights = np.zeros((count, dimensions)), np.full(count, 1 / options.walkers)
        self._select(self._recycle(np.full(count, NONE), unplaced, weights, np.ones(count, bool), rng), rng)

    def ask(self) -> Batch:
        ids = self.segments + np.arange(len(self._repeats))
        return Batch(ids, self._pending["parent"], self._pending["source"])

    def tell(self, coordinates: Floats, arrived: Bools, fractions: Floats) -> Records:
        batch, pending = self.ask(), self._pending
        segments = segment_columns(batch, self._repeats, self.rounds, coordinates, arrived, fractions)
        segments |= {"weight": pending["weight"], "bin": pending["bin"]}
        self._memory.add(batch.ids, segments | {"start": pending["start"]})
        self.rounds += 1
        self.segments += len(batch.ids)

        rng = self._generator()
        candidates = self._recycle(
            batch.ids, segments["coordinates"], pending["weight"], segments["arrived"], rng
        )
        summary = self._summary(segments, candidates)
        has_first_arrival = self._model is None and segments["arrived"].any()
        if (
            self.rounds >= self._next_lesson
            or has_first_arrival
            or self.rounds == self.options.reweight_until
        ):
            self._next_lesson = self.rounds + 2 + int(LEARNING_INTERVAL * self.rounds)
            remembered = self._memory.filled()
            if model := learn(remembered, self.pool, self.periods):
                self._model = model
                if self.rounds <= self.options.reweight_until < 3 * abs(model.lag):
                    candidates = self._reweight(candidates, model, remembered)
                    summary["reweighted"][:] = True
        self._select(candidates, rng)
        return Records(segments, summary)

    def needed(self) -> Ints:
        parents = self._pending["parent"]
        return np.unique(parents[parents != NONE])

    def save(self) -> Snapshot:
        model = {field.name: getattr(self._model, field.name) for field in fields(Model) if self._model}
        parts = {"pending": self._pending, "memory": self._memory.columns, "model": model}
        snapshot = {f"{part}.{name}": np.array(parts[part][name]) for part in parts for name in parts[part]}
        return snapshot | {"counters": np.array([self.rounds, self.segments, self._next_lesson])}

    def restore(self, snapshot: Snapshot) -> None:
        """Continue from a snapshot of a sampler that was built with the same arguments."""
        pending, memory, model = (
            {name.removeprefix(part): np.array(snapshot[name]) for name in snapshot if name.startswith(part)}
            for part in ("pending.", "memory.", "model.")
        )
        if (len(pending["reserve"]), len(pending["weight"])) != (self.options.repeats, len(self._repeats)):
            raise ValueError("The snapshot is of another number of repeats or walkers.")
        self.rounds, self.segments, self._next_lesson = snapshot["counters"].tolist()
        self._pending, self._memory.columns = pending, memory
        self._model = Model(**{name: values[()] for name, values in model.items()}) if model else None

    def _generator(self) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(self.rounds,)))

    def _recycle(
        self, ids: Ints, coordinates: Floats, weights: Floats, arrived: Bools, rng: np.random.Generator
    ) -> Candidates:
        """Move the weight that arrived to the pool, at no cost in time."""
        if self.options.source_sampling == "plain":
            repeats, shares = self._repeats[arrived], weights[arrived]
            sources = self.pool.draw(len(repeats), rng)
        else:
            recycled = np.outer(self._by_repeat(weights * arrived), self.pool.probabilities)
            repeats, sources = np.nonzero(recycled)
            shares = recycled[repeats, sources]
        going = ~arrived
        return Candidates(
            parents=np.concatenate([ids[going], np.full(len(sources), NONE)]),
            sources=np.concatenate([np.full(going.sum(), NONE), sources]),
            repeats=np.concatenate([self._repeats[going], repeats]),
            coordinates=np.concatenate([coordinates[going], self.pool.coordinates[sources]]),
            weights=np.concatenate([weights[going], shares]),
        )

    def _reweight(self, candidates: Candidates, model: Model, remembered: Snapshot) -> Candidates:
        cells = model.cells.assign(candidates.coordinates, self.periods)
        held = table(candidates, cells, candidates.weights, (self.options.repeats, model.cells.count))
        steady = steady_weights(model, remembered, self.pool, self.periods, held)
        places = candidates.repeats, cells
        weights = candidates.weights / held[places] * steady[places]
        return candidates._replace(weights=np.maximum(weights, np.finfo(float).tiny))

    def _select(self, candidates: Candidates, rng: np.random.Generator) -> None:
        model, options = self._model, self.options
        cells = np.zeros(len(candidates.weights), np.int64)
        if model:
            # In order of promise, along which systematic resampling then stratifies.
            cells = model.cells.assign(candidates.coordinates, self.periods)
            order = np.argsort(cells, kind="stable")
            candidates, cells = Candidates._make(column[order] for column in candidates), cells[order]
        planned = plan(candidates, cells, model, options, self.periods)
        chosen, weights = resample(
            candidates.weights, planned.bins, planned.children.ravel(), options.resampler, rng
        )
        unknown = np.full(options.repeats, np.nan)
        selection, mutation = deviations(candidates, cells, model, planned) if model else (unknown, unknown)
        self._pending = {
            "parent": candidates.parents[chosen],
            "source": candidates.sources[chosen],
            "start": candidates.coordinates[chosen],
            "weight": weights,
            "bin": planned.bins[chosen] % planned.children.shape[1],
            "selection_deviation": selection,
            "mutation_deviation": mutation,
            "reserve": self._reserve(candidates, cells, model) if model else unknown,
        }

    def _reserve(self, candidates: Candidates, cells: Ints, model: Model) -> Floats:
        """Σ w h: the arrivals that are under way, in each repeat."""
        return model.scale * np.bincount(candidates.repeats, candidates.weights * model.discrepancy[cells])

    def _summary(self, segments: Snapshot, candidates: Candidates) -> Snapshot:
        model, pending, count = self._model, self._pending, self.options.repeats
        reserve = pending["reserve"]
        if model:
            reserve = self._reserve(
                candidates, model.cells.assign(candidates.coordinates, self.periods), model
            )
        return {
            "round": np.full(count, self.rounds - 1),
            "repeat": np.arange(count),
            "flux": self._by_repeat(segments["weight"] * segments["arrived"]),
            # Time spent held in the sink is no part of a passage.
            "moving": self._by_repeat(segments["weight"] * segments["fraction"]),
            "arrivals": self._by_repeat(segments["arrived"]).astype(np.int64),
            "reweighted": np.zeros(count, bool),
            "accumulation": reserve - pending["reserve"],
            "selection_deviation": pending["selection_deviation"],
            "mutation_deviation": pending["mutation_deviation"],
            **{
                name: np.full(count, getattr(model, name) if model else np.nan)
                for name in ("lag", "source_range", "source_gain")
            },
        }

    def _by_repeat(self, values: Floats) -> Floats:
        return values.reshape(self.options.repeats, -1).sum(axis=1)
