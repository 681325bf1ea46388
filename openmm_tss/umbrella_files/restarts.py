"""One series from a run that was restarted: a repeated stretch counts once, and a new clock loses nothing."""

import itertools
from pathlib import Path

import numpy as np

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.umbrella_files.spelling import Report

MAX_RESTARTS = 2000
_MATCHING_ROWS = 3


def is_clock(column: Floats) -> bool:
    """Whether a column rises as a time does, apart from restarts. A variable falls as often as it rises."""
    steps = np.diff(column)
    return bool(np.count_nonzero(steps < 0) <= max(1, int(np.count_nonzero(steps > 0)) // 4))


def join_restarts(
    times: Floats, values: Floats, headed: Ints, path: Path, report: Report
) -> tuple[Floats, Floats]:
    """The samples in order of time. `headed` lists the rows that follow a repeated header."""
    steps = np.diff(times)
    if (steps > 0).all():
        return times, values
    starts = np.flatnonzero((steps < 0) | _repeats_last_row(steps, values, headed)) + 1
    if len(starts) > MAX_RESTARTS or (not is_clock(times) and len(starts) > 10):
        raise InputError(
            f"{path}: the time goes back {len(starts):,} times, too often for restarts "
            f"(at most {MAX_RESTARTS:,}, and one in five rows)."
        )
    clocks: list[list[slice]] = []
    for run in itertools.starmap(slice, itertools.pairwise([0, *starts.tolist(), len(times)])):
        if clocks and not _resets(times, values, clocks[-1][0], run):
            clocks[-1].append(run)
        else:
            clocks.append([run])
    kept = [_latest_rows(times, runs) for runs in clocks]
    repeated = len(times) - sum(map(len, kept))
    if repeated:
        report.warnings.append(
            f"{path}: a restart repeats the times of {repeated:,} of the {len(times):,} rows; "
            "each time counts once, with its later row."
        )
    if len(clocks) > 1:
        report.warnings.append(
            f"{path}: the clock is reset; the {len(clocks):,} runs are kept, one after the other in time."
        )
    step = np.median(steps[steps > 0]) if (steps > 0).any() else 0.0
    joined = [times[kept[0]]]
    for rows in kept[1:]:
        joined.append(times[rows] - times[rows[0]] + joined[-1][-1] + step)
    return np.concatenate(joined), values[np.concatenate(kept)]


def _repeats_last_row(steps: Floats, values: Floats, headed: Ints) -> Bools:
    """The steps at which a restart wrote its starting frame again, as opposed to times with few digits."""
    tied = steps == 0
    explained = (values[1:] == values[:-1]).all(axis=1)
    explained[headed - 1] = True
    is_coarse = (tied & ~explained).any() or tied.sum() > max(1, len(steps) // 5)
    return np.zeros_like(tied) if is_coarse else tied


def _resets(times: Floats, values: Floats, first: slice, run: slice) -> bool:
    """Whether `run` starts the clock of `first` anew, with samples of its own."""
    clock, start = times[first], times[run.start]
    # Some programs write the frame at time zero in the first run only.
    latest_start = clock[1] if len(clock) > 2 and clock[0] == 0 else clock[0]
    if start > latest_start:
        return False
    earlier = first.start + np.searchsorted(clock, start)
    count = min(_MATCHING_ROWS, first.stop - earlier, run.stop - run.start)
    old, new = slice(earlier, earlier + count), slice(run.start, run.start + count)
    return not (np.array_equal(times[old], times[new]) and np.array_equal(values[old], values[new]))


def _latest_rows(times: Floats, runs: list[slice]) -> Ints:
    """The rows, in order of time, that no later run on the same clock covers."""
    firsts = np.array([times[run.start] for run in runs])
    lasts = np.array([times[run.stop - 1] for run in runs])
    # With coarse times a run covers only as many rows of its first time as it has itself.
    ties = np.array([np.searchsorted(times[run], times[run.start], side="right") for run in runs])
    kept = []
    for later, run in enumerate(runs, 1):
        clock = times[run]
        begins = np.maximum(
            np.searchsorted(clock, firsts[later:]),
            np.searchsorted(clock, firsts[later:], side="right") - ties[later:],
        )
        ends = np.searchsorted(clock, lasts[later:], side="right")
        edges = np.bincount(begins, minlength=len(clock) + 1) - np.bincount(ends, minlength=len(clock) + 1)
        kept.append(run.start + np.flatnonzero(np.cumsum(edges)[:-1] == 0))
    rows = np.concatenate(kept)
    return rows[np.argsort(times[rows], kind="stable")]
