"""The answer, from the stored summary of either method."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import stdtr

from openmm_tss.arrays import Floats, Snapshot
from openmm_tss.estimators.correlation import widening
from openmm_tss.rare_events.bins import sums
from openmm_tss.rare_events.intervals import Interval, ratio_interval

BLOCKS = 5
"""A lone repeat is cut into this many stretches of time, which stand in for repeats."""
SOURCE_RANGE = 0.5
LEAST_DRIFT = 0.2
"""A change in the flux below this share of it is not called a drift, however certain."""
SIGNIFICANCE = 0.01
WIDEST_FACTOR = 2.5
LEAST_ROUNDS = 8

SPLIT_SOURCE = (
    "The source spans a barrier, or lies too near the sink: passage times from its parts differ by more than "
    "half of their mean, so the rate depends on how the source is populated. Narrow the source to one basin."
)
NO_TRANSITION = (
    "No transition seen, so there is no rate. Run longer, use shorter segments, or choose a coordinate that "
    "follows the transition more closely."
)
NO_RUN = (
    "No transition seen: no splitting run has finished. Run longer, narrow the source so that walkers leave "
    "it more often, or use weighted ensemble."
)


@dataclass(frozen=True)
class Rate:
    passage_time: Interval | None
    """The mean first passage time, in the unit of `segment_time`. None where the run does not give one."""
    warnings: list[str]
    arrivals: int
    """Segments that reached the sink. They are not independent events."""
    is_steady: bool = False
    """Whether the flux passed the tests for a steady state. Splitting needs none."""
    flux: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """Weighted ensemble: per unit time, by repeat and round."""
    burn_in: int = 0
    """Weighted ensemble: the rounds left out."""
    selection_variance: float | None = None
    mutation_variance: float | None = None
    """Weighted ensemble: the two terms of Prop. 2.3.3 by the learnt model, over the squared estimate."""
    source_gain: float | None = None
    """Weighted ensemble: the factor by which importance sampling of the source lowers variance (eq. 3.10)."""
    probability: float | None = None
    """Splitting: the chance that a walker that has just left the source reaches the sink before returning."""

    @property
    def converged(self) -> bool:
        return not self.warnings

    @property
    def needs_more_time(self) -> bool:
        """Whether it has a warning that a longer run could remove."""
        return any(warning != SPLIT_SOURCE for warning in self.warnings)


def analyze(summary: Snapshot, segment_time: float = 1.0) -> Rate:
    """`summary` is the joined `Records.summary` of every round so far."""
    if "probability" in summary and not len(summary["probability"]):
        return Rate(None, [NO_RUN], 0)
    if not summary or not summary["arrivals"].any():
        return Rate(None, [NO_TRANSITION], 0)
    return (_splitting if "probability" in summary else _ensemble)(summary, segment_time)


def average(segments: Snapshot, values: Floats, burn_in: int) -> tuple[float, float]:
    """θ (eq. 2.2) and its standard error, for an observable's value at the end of each stored segment."""
    repeats, rounds = segments["repeat"].max() + 1, segments["round"].max() + 1
    if rounds - burn_in < BLOCKS:
        raise ValueError(f"An average needs {BLOCKS} rounds after the burn-in, not {rounds - burn_in}.")
    series = sums(segments["repeat"] * rounds + segments["round"], segments["weight"] * values)
    means = _independent_means(series.reshape(repeats, rounds)[:, burn_in:])
    return float(means.mean()), float(means.std(ddof=1) / np.sqrt(len(means)) * widening(len(means) - 1))


def _ensemble(summary: Snapshot, segment_time: float) -> Rate:
    table = {name: column.reshape(-1, summary["repeat"].max() + 1).T for name, column in summary.items()}
    rounds, arrivals = table["flux"].shape[1], int(summary["arrivals"].sum())
    lag, source_range, source_gain = (
        float(summary[name][-1]) for name in ("lag", "source_range", "source_gain")
    )
    burn_in = _burn_in(table, lag)
    kept = {name: values[:, burn_in:] for name, values in table.items()}
    flux = kept["flux"]
    if rounds - burn_in < BLOCKS or not _independent_means(flux).any():
        warning = "Transitions were seen, but too few rounds or none of them follow the burn-in. Run longer."
        return Rate(None, [warning], arrivals, flux=table["flux"] / segment_time, burn_in=burn_in)

    fluxes = _independent_means(flux)
    passage_time = ratio_interval(_independent_means(kept["moving"]) * segment_time, fluxes)
    unsteady = _unsteadiness(kept, lag, rounds, segment_time / passage_time.value)
    warnings = unsteady + _scatter(fluxes, passage_time)
    if source_range > SOURCE_RANGE:
        warnings.append(SPLIT_SOURCE)
    selection, mutation = (
        float(np.nanmean(np.square(deviations / flux.mean())) / flux.size) if np.isfinite(lag) else None
        for deviations in (kept["selection_deviation"], kept["mutation_deviation"])
    )
    return Rate(
        passage_time,
        warnings,
        arrivals,
        is_steady=not unsteady,
        flux=table["flux"] / segment_time,
        burn_in=burn_in,
        selection_variance=selection,
        mutation_variance=mutation,
        source_gain=source_gain if np.isfinite(source_gain) else None,
    )


def _burn_in(table: Snapshot, lag: float) -> int:
    """Past the search for the sink, the model's relaxation and all reweighting; blind to the flux's size."""
    rounds = table["flux"].shape[1]
    first_arrival = table["arrivals"].any(axis=0).argmax()
    reweighted = np.flatnonzero(table["reweighted"][0]).max(initial=-1) + 1
    wanted = np.nanmax([0.1 * rounds, 2 * first_arrival, 4 * abs(lag), 1.5 * reweighted])
    return int(max(min(np.ceil(wanted), rounds // 2), reweighted))


def _unsteadiness(kept: Snapshot, lag: float, rounds: int, rate: float) -> list[str]:
    flux, warnings = kept["flux"] / kept["flux"].mean(), []
    if flux.shape[1] < LEAST_ROUNDS or not 4 * abs(lag) < rounds:
        warnings.append(
            f"The run is too short to be sure of a steady state: it has {rounds} rounds"
            + (f", and the flux takes about {abs(lag):.0f} to settle" if abs(lag) >= 2 else "")
            + ". Run longer."
        )
    elif _is_off_zero(_independent_means(np.nan_to_num(kept["accumulation"]) / rate)):
        warnings.append(
            "Not at steady state: weight on the way to the sink is still piling up or draining. Run longer."
        )
    half = flux.shape[1] // 2
    if len(flux) > 1 and _is_off_zero(change := flux[:, half:].mean(axis=1) - flux[:, :half].mean(axis=1)):
        direction, error = ("rising", "long") if change.mean() > 0 else ("falling", "short")
        warnings.append(
            f"Not at steady state: the flux is still {direction}, so the passage time is likely too {error}. "
            "Run longer."
        )
    return warnings


def _is_off_zero(shares: Floats) -> bool:
    size, error = abs(shares.mean()), shares.std(ddof=1) / np.sqrt(len(shares))
    return bool(
        size > LEAST_DRIFT and (error == 0 or 2 * stdtr(len(shares) - 1, -size / error) < SIGNIFICANCE)
    )


def _splitting(summary: Snapshot, segment_time: float) -> Rate:
    repeats, arrivals = int(summary["repeats"][0]), int(summary["arrivals"].sum())
    units = summary["repeat"] if repeats > 1 else np.arange(len(summary["repeat"]))
    runs = np.bincount(units)
    if np.count_nonzero(runs) < 2:
        return Rate(
            None, ["Transitions were seen, but an error needs two finished runs. Run longer."], arrivals
        )
    # Each repeat counts alike. To pool their runs would favour the quick ones, which are those that die out.
    probabilities, excursions = (
        sums(units, summary[name])[runs > 0] / runs[runs > 0] for name in ("probability", "excursion")
    )
    dwells, exits = (sums(units, summary[name])[runs > 0] for name in ("dwell", "exits"))
    dwell = dwells.sum() / exits.sum()
    # Each repeat's dwell per exit, linearised about the pooled one: the mean of ratios would be biased.
    cycles = dwell + (dwells - dwell * exits) / exits.mean() + excursions
    passage_time = ratio_interval(cycles * segment_time, probabilities)
    warnings = _scatter(probabilities, passage_time)
    if len(probabilities) < repeats:
        warnings.append(
            f"Only {len(probabilities)} of {repeats} repeats have finished a splitting run, and the quick "
            "ones may not be typical. Run longer."
        )
    return Rate(passage_time, warnings, arrivals, is_steady=True, probability=float(probabilities.mean()))


def _scatter(fluxes: Floats, passage_time: Interval) -> list[str]:
    if passage_time.high <= WIDEST_FACTOR * passage_time.value and fluxes.all():
        return []
    return [
        f"The repeats disagree: one of {len(fluxes)} carries {fluxes.max() / fluxes.sum():.0%} of the flux, "
        "so the passage time may be further off than its interval shows, most likely too long. Run longer."
    ]


def _independent_means(series: Floats) -> Floats:
    if len(series) > 1:
        return series.mean(axis=1)
    return series[0, series.shape[1] % BLOCKS :].reshape(BLOCKS, -1).mean(axis=1)
