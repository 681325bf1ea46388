"""Weighted ensemble (Algorithm 1), as several repeats that share a model and a budget but never weight."""

from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from openmm_tss.arrays import Bools, Floats, Ints, Snapshot
from openmm_tss.errors import InputError
from openmm_tss.rare_events.bins import Voronoi, sums
from openmm_tss.rare_events.learning import Memory, Model, at_rest, learn, steady_weights
from openmm_tss.rare_events.options import EnsembleOptions
from openmm_tss.rare_events.resampling import resample
from openmm_tss.rare_events.segments import NONE, Batch, Pool, Records, segment_columns
from openmm_tss.rare_events.selection import Candidates, deviations, plan
from openmm_tss.regions import Region, nearest_image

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
            raise InputError(f"The bins have {options.bins.dimensions} coordinates, the source {dimensions}.")
        self.pool, self._sink, self.options, self.seed = pool, sink, options, seed
        self.rounds = self.segments = self._next_lesson = 0
        self._periods = at_rest(sink.periods if sink else np.full(dimensions, periods, float))
        self._pending: Snapshot = {}
        self._memory = Memory(2 * dimensions)
        features, everything = at_rest(pool.coordinates), np.ones(2 * dimensions, bool)
        cells = Voronoi.covering(features, self._periods, everything, options.walkers)
        shares = sums(cells.assign(features, self._periods), pool.probabilities)
        self._model = Model.blank(cells, shares)
        rng, repeats = self._generator(), np.repeat(np.arange(options.repeats), options.walkers)
        fresh = self._from_pool(repeats, np.full(len(repeats), 1 / options.walkers), rng)
        self._select(fresh, self._cells(fresh), rng)

    def ask(self) -> Batch:
        parents = self._pending["parent"]
        return Batch(self.segments + np.arange(len(parents)), parents, self._pending["source"])

    def tell(self, coordinates: Floats, arrived: Bools, fractions: Floats) -> Records:
        batch, pending = self.ask(), self._pending
        repeats, weights = pending["repeat"], pending["weight"]
        segments = segment_columns(batch, repeats, self.rounds, coordinates, arrived, fractions)
        segments |= {"weight": weights, "bin": pending["bin"]}
        ends, arrived, dimensions = segments["coordinates"], segments["arrived"], len(self._periods) // 2
        steps = nearest_image(ends - pending["start"][:, :dimensions], self._periods[:dimensions])
        features = np.hstack([ends, steps])
        self._memory.add(batch.ids, segments | {"start": pending["start"], "end": features})
        self.rounds += 1
        self.segments += len(batch.ids)

        rng = self._generator()
        going = Candidates(batch.ids, np.full(len(repeats), NONE), repeats, features, weights)
        candidates = going
        if arrived.any():
            fresh = self._from_pool(repeats[arrived], weights[arrived], rng)
            candidates = Candidates._make(
                np.concatenate([a[~arrived], b]) for a, b in zip(going, fresh, strict=True)
            )
        cells = self._cells(candidates)
        summary = self._summary(segments, self._reserve(candidates, cells) - pending["reserve"])
        is_news = arrived.any() and not self._model.knows_route
        if self.rounds >= self._next_lesson or is_news or self.rounds == self.options.reweight_until:
            self._next_lesson = self.rounds + 1 + int(LEARNING_INTERVAL * self.rounds)
            model = learn(remembered := self._memory.filled(), self.pool, self._periods)
            if model.knows_route or not self._model.knows_route:
                self._model = model
                cells = self._cells(candidates)
            if self.rounds <= self.options.reweight_until < 3 * abs(model.lag):
                candidates = self._reweight(candidates, cells, remembered)
                summary["reweighted"][:] = True
        self._select(candidates, cells, rng)
        return Records(segments, summary)

    def needed(self) -> Ints:
        parents = self._pending["parent"]
        return np.unique(parents[parents != NONE])

    def save(self) -> Snapshot:
        model = {field.name: getattr(self._model, field.name) for field in fields(Model)}
        parts = {"pending": self._pending, "memory": self._memory.columns, "model": model}
        snapshot = {f"{part}.{name}": np.array(parts[part][name]) for part in parts for name in parts[part]}
        return snapshot | {"counters": np.array([self.rounds, self.segments, self._next_lesson])}

    def restore(self, snapshot: Snapshot) -> None:
        """Continue from a snapshot of a sampler that was built with the same arguments."""
        pending, memory, model = (
            {name.removeprefix(part): np.array(snapshot[name]) for name in snapshot if name.startswith(part)}
            for part in ("pending.", "memory.", "model.")
        )
        if any(pending[name].shape != values.shape for name, values in self._pending.items()):
            raise ValueError("The snapshot is of another number of repeats, walkers or coordinates.")
        self.rounds, self.segments, self._next_lesson = snapshot["counters"].tolist()
        self._pending, self._memory.columns = pending, memory
        parts: dict[str, Any] = {name: values[()] for name, values in model.items()}
        self._model = Model(**parts)

    def _generator(self) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(self.rounds,)))

    def _cells(self, candidates: Candidates) -> Ints:
        return self._model.cells.assign(candidates.features, self._periods)

    def _from_pool(self, repeats: Ints, weights: Floats, rng: np.random.Generator) -> Candidates:
        """Recycle these weights, at no cost in time."""
        if self.options.source_sampling == "plain":
            sources = self.pool.draw(len(repeats), rng)
        else:
            shares = np.outer(sums(repeats, weights), self.pool.probabilities)
            repeats, sources = np.nonzero(shares)
            weights = shares[repeats, sources]
        features = at_rest(self.pool.coordinates[sources])
        return Candidates(np.full(len(sources), NONE), sources, repeats, features, weights)

    def _reweight(self, candidates: Candidates, cells: Ints, remembered: Snapshot) -> Candidates:
        places, held = (candidates.repeats, cells), np.zeros((self.options.repeats, self._model.cells.count))
        np.add.at(held, places, candidates.weights)
        steady = steady_weights(self._model, remembered, self.pool, self._periods, held)
        weights = candidates.weights / held[places] * steady[places]
        return candidates._replace(weights=np.maximum(weights, np.finfo(float).tiny))

    def _select(self, candidates: Candidates, cells: Ints, rng: np.random.Generator) -> None:
        # In order of promise, along which systematic resampling then stratifies.
        order = np.argsort(cells, kind="stable")
        candidates, cells = Candidates._make(column[order] for column in candidates), cells[order]
        bins, children = plan(
            candidates, cells, self._model, self.options, self._periods, self._astray(candidates)
        )
        chosen, weights = resample(candidates.weights, bins, children, self.options.resampler, rng)
        selection, mutation = deviations(candidates, cells, self._model, bins, children)
        self._pending = {
            "parent": candidates.parents[chosen],
            "source": candidates.sources[chosen],
            "repeat": candidates.repeats[chosen],
            "start": candidates.features[chosen],
            "weight": weights,
            "bin": bins[chosen],
            "selection_deviation": selection,
            "mutation_deviation": mutation,
            "reserve": self._reserve(candidates, cells),
        }

    def _astray(self, candidates: Candidates) -> Bools:
        if self._sink is None:
            return np.zeros(len(candidates.weights), bool)
        sources, gaps = self.pool.coordinates, self._sink.gaps(self.pool.coordinates).mean(axis=0)
        scales = np.where(gaps > 0, gaps, np.inf)
        places = candidates.features[:, : len(gaps)]
        return self._sink.distance(places, scales) > self._sink.distance(sources, scales).max()

    def _reserve(self, candidates: Candidates, cells: Ints) -> Floats:
        """Σ w h: the arrivals that are under way, in each repeat."""
        model = self._model
        return model.scale * sums(candidates.repeats, candidates.weights * model.discrepancy[cells])

    def _summary(self, segments: Snapshot, accumulation: Floats) -> Snapshot:
        repeats, count = segments["repeat"], self.options.repeats
        return {
            "round": np.full(count, self.rounds - 1),
            "repeat": np.arange(count),
            "flux": sums(repeats, segments["weight"] * segments["arrived"]),
            # Time spent held in the sink is no part of a passage.
            "moving": sums(repeats, segments["weight"] * segments["fraction"]),
            "arrivals": np.bincount(repeats[segments["arrived"]], minlength=count),
            "reweighted": np.zeros(count, bool),
            "accumulation": accumulation,
            **{name: self._pending[name] for name in ("selection_deviation", "mutation_deviation")},
            **{
                name: np.full(count, getattr(self._model, name))
                for name in ("lag", "source_range", "source_gain")
            },
        }
