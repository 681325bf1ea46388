"""Every ligand's free energy from all stars at once, by generalised least squares."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_diag, csr_array, diags

from openmm_tss.arrays import Floats, Ints
from openmm_tss.estimators import Estimate
from openmm_tss.network.closures import Closures
from openmm_tss.network.covariance import measured_tips, pair_variances_of, tip_covariance
from openmm_tss.network.cycles import TipGraph

# Of the largest value or error. It lets a cycle of exact values be weighed.
_RESOLUTION = 1e-6


class Measurement(NamedTuple):
    """One star, with both legs combined. A tip whose value or variances are NaN is left out."""

    ligands: Ints
    values: Floats
    """Up to a constant."""
    pair_variances: Floats
    """Tips × tips: of each difference."""


class Edge(NamedTuple):
    """Ligand j minus ligand i, as one star measured it."""

    measurement: int
    i: int
    j: int
    value: float
    error: float
    fitted: float
    residual: float | None
    """Value less fit, over the error of that, both before any widening. None if no cycle tests it."""
    suspect: bool
    widening: float
    """The extra error that it was given, in quadrature."""


class Cycle(NamedTuple):
    ligands: tuple[int, ...]
    """In order. The last leads back to the first."""
    closure: float
    error: float
    """Before any widening."""
    measurements: tuple[int, ...]
    """The one that leads on from each ligand."""


@dataclass(frozen=True, eq=False)
class NetworkFit:
    values: Floats
    """Each less the first ligand of its piece."""
    covariance: Floats
    """Of `values`, widened."""
    pieces: Ints
    """For each ligand, the first that it is connected to."""
    chi_squared: float
    degrees_of_freedom: int
    p_value: float | None
    """The chance that sound stars close so badly, overall or at the worst star. None without cycles."""
    consistent: bool
    widening: float
    """The largest extra error of any edge. It is 0 when the stars are consistent."""
    edges: list[Edge]
    cycles: list[Cycle]

    @property
    def pair_errors(self) -> Floats:
        """Ligands × ligands, NaN where they are not connected."""
        errors = np.sqrt(pair_variances_of(self.covariance))
        return np.where(self.pieces[:, None] == self.pieces, errors, np.nan)

    def difference(self, i: int, j: int) -> Estimate | None:
        """Ligand j minus ligand i, or None if they are not connected."""
        if self.pieces[i] != self.pieces[j]:
            return None
        variance = pair_variances_of(self.covariance[np.ix_([i, j], [i, j])])[0, 1]
        return Estimate(float(self.values[j] - self.values[i]), float(np.sqrt(variance)))

    def centred(self, members: Sequence[int] | Ints) -> tuple[Floats, Floats]:
        """The values and errors of these connected ligands, in their order, about their mean."""
        chosen = np.asarray(members, dtype=np.int64)
        if len(np.unique(self.pieces[chosen])) != 1:
            raise ValueError("Only connected ligands have a mean.")
        values, covariance = self.values[chosen], self.covariance[np.ix_(chosen, chosen)]
        variances = covariance.diagonal() - 2 * covariance.mean(axis=1) + covariance.mean()
        return values - values.mean(), np.sqrt(np.maximum(variances, 0.0))


def fit_network(count: int, measurements: Sequence[Measurement]) -> NetworkFit:
    """Of `count` ligands, in the measurements' unit.

    The tips' values are adjusted as little as their covariance allows, until every cycle closes. That is
    the usual fit, but it inverts no star's covariance, so variances may be zero.
    """
    stars = {index: _measured(count, index, each) for index, each in enumerate(measurements)}
    stars = {index: star for index, star in stars.items() if len(star.ligands) > 1}
    if not stars:
        alone = np.arange(count)
        return NetworkFit(np.zeros(count), np.zeros((count, count)), alone, 0.0, 0, None, True, 0.0, [], [])
    sizes = [len(star.ligands) for star in stars.values()]
    tips = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    ligands = np.concatenate([star.ligands for star in stars.values()])
    owners = np.repeat(list(stars), sizes)
    measured = np.concatenate([star.values - star.values[0] for star in stars.values()])
    graph = TipGraph(count, ligands, owners)
    walks = graph.cycles()
    sums = graph.sums(walks)

    blocks = [
        tip_covariance(star.pair_variances, weighed=bool(sums[:, own].any()))
        for star, own in zip(stars.values(), tips, strict=True)
    ]
    stated = csr_array(block_diag([csr_array(block) for block in blocks]))
    rounding = (_RESOLUTION * (max(np.abs(measured).max(), np.sqrt(stated.max())) or 1.0)) ** 2

    def closures_with(extra: Floats) -> tuple[Closures, csr_array]:
        covariance = stated + diags(np.repeat(extra + rounding, sizes))
        return Closures(sums, measured, covariance, tips), covariance

    plain, weighing = closures_with(np.zeros(len(stars)))
    extra, suspect = plain.blame()
    widened, widened_weighing = closures_with(extra) if extra.any() else (plain, weighing)
    paths = graph.sums(graph.paths())
    shares = paths - (paths @ (widened_weighing @ widened.whitened.T)) @ widened.whitened
    values = shares @ measured
    covariance = shares @ ((stated + diags(np.repeat(extra, sizes))) @ shares.T)

    errors = np.sqrt(np.maximum((sums * (stated @ sums.T).T).sum(axis=1), 0.0))
    cycles = [
        Cycle(tuple(ligands[walk[::2]].tolist()), closure, error, tuple(owners[walk[::2]].tolist()))
        for walk, closure, error in zip(walks, (sums @ measured).tolist(), errors.tolist(), strict=True)
    ]
    adjustments = weighing @ plain.whitened.T
    edges = [
        edge
        for (index, star), own, variance, blamed in zip(stars.items(), tips, extra, suspect, strict=True)
        for edge in _edges(index, star, values, adjustments[own], plain.misfits, variance, blamed)
    ]
    return NetworkFit(
        values=values,
        covariance=covariance,
        pieces=graph.pieces,
        chi_squared=plain.chi_squared,
        degrees_of_freedom=plain.freedom,
        p_value=plain.p_value if walks else None,
        consistent=plain.consistent,
        widening=float(np.sqrt(2 * extra.max())),
        edges=edges,
        cycles=cycles,
    )


def _measured(count: int, index: int, measurement: Measurement) -> Measurement:
    ligands = np.asarray(measurement.ligands, dtype=np.int64)
    values, variances = (np.asarray(each, dtype=np.float64) for each in measurement[1:])
    if values.shape != ligands.shape or variances.shape != 2 * ligands.shape:
        raise ValueError(f"Measurement {index} needs a value for each tip and a variance for each pair.")
    if len(np.unique(ligands)) < len(ligands) or ((ligands < 0) | (ligands >= count)).any():
        raise ValueError(f"Measurement {index} must name different ligands from 0 to {count - 1}.")
    if (variances < 0).any() or not np.allclose(variances, variances.T, atol=0.0, equal_nan=True):
        raise ValueError(f"The variances of measurement {index} must be symmetric and not negative.")
    kept = measured_tips(values, variances)
    return Measurement(ligands[kept], values[kept], variances[np.ix_(kept, kept)])


def _edges(
    index: int,
    star: Measurement,
    fitted: Floats,
    adjustments: Floats,
    misfits: Floats,
    extra: float,
    blamed: bool,
) -> Iterator[Edge]:
    """`adjustments` says how far each tip moves for a unit of each of the independent `misfits`."""
    pairs = list(itertools.combinations(range(len(star.ligands)), 2))
    moves = np.array([adjustments[b] - adjustments[a] for a, b in pairs])
    spreads = np.linalg.norm(moves, axis=1)
    tested = spreads > _RESOLUTION * spreads.max()
    residuals = moves @ misfits / np.where(tested, spreads, 1.0)
    # Within a suspect star, the edges that are well off. The furthest always is.
    suspect = blamed & tested & (np.abs(residuals) >= min(2.0, 0.99 * np.abs(residuals).max()))
    for pair, (a, b) in enumerate(pairs):
        i, j = star.ligands[[a, b]].tolist()
        yield Edge(
            measurement=index,
            i=i,
            j=j,
            value=float(star.values[b] - star.values[a]),
            error=float(np.sqrt(star.pair_variances[a, b])),
            fitted=float(fitted[j] - fitted[i]),
            residual=float(residuals[pair]) if tested[pair] else None,
            suspect=bool(suspect[pair]),
            widening=float(np.sqrt(2 * extra)),
        )
