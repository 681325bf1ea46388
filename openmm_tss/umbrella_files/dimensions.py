"""How many variables the windows have.

A line holds d centres, d springs, and then perhaps a correlation time and a temperature. So 2d + 2 numbers
are either d variables with both options or d + 1 variables with neither.
"""

from collections.abc import Sequence

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.umbrella_files.columns import candidates_of
from openmm_tss.umbrella_files.metadata import MAX_DIMENSIONS, Metadata
from openmm_tss.umbrella_files.spelling import Report
from openmm_tss.umbrella_files.tables import read_table

_WINDOWS_EXAMINED = 8
_NEAR, _FAR = 4, 10  # distances from a centre, in standard deviations of the samples


def dimensions_of(metadata: Metadata, columns: Sequence[str], stated: int | None, report: Report) -> int:
    claims = {
        "--dimensions": stated,
        "the number of --column options": len(columns) or None,
        "the file's header": len(metadata.names) or None,
    }
    given = {source: count for source, count in claims.items() if count is not None}
    if len(set(given.values())) > 1:
        listed = ", ".join(f"{source} gives {count}" for source, count in given.items())
        raise InputError(f"{metadata.path}: the number of variables is unclear: {listed}.")
    dimensions = next(iter(given.values())) if given else _inferred(metadata, report)
    if not 1 <= dimensions <= MAX_DIMENSIONS:
        raise InputError(f"{metadata.path}: there must be 1 to {MAX_DIMENSIONS} variables, not {dimensions}.")
    for window in metadata.windows:
        if not 0 <= len(window.numbers) - 2 * dimensions <= 2:
            raise InputError(
                f"{window.place}: there are {len(window.numbers)} numbers, but a {dimensions}-D window has "
                f"{2 * dimensions} (centres, then springs), and perhaps a correlation time and a temperature."
            )
    return dimensions


def _inferred(metadata: Metadata, report: Report) -> int:
    windows = metadata.windows
    counts = np.array([len(window.numbers) for window in windows])
    usual = int(np.bincount(counts).argmax())
    higher, lower = usual // 2, usual // 2 - 1
    if usual % 2 or not lower:
        return higher
    if (counts != usual).any():
        odd = windows[int(np.argmax(counts != usual))]
        raise InputError(
            f"{odd.place}: there are {len(odd.numbers)} numbers, where other lines have {usual}. "
            "Complete the line, or give --dimensions."
        )
    numbers = np.array([window.numbers for window in windows])
    if (numbers[:, lower:] < 0).any() or (numbers[:, -1] == 0).any():
        decided = higher, "the values cannot be springs and temperatures otherwise"
    else:
        decided = _from_series(metadata, lower)
    dimensions, reason = decided
    options = " with a correlation time and a temperature" if dimensions == lower else ""
    report.notes.append(f"{metadata.path}: read as {dimensions}-D{options}, because {reason}.")
    return dimensions


def _from_series(metadata: Metadata, lower: int) -> tuple[int, str]:
    """Asks whether the series have a further variable, which stays by the number that would be its centre."""
    centers, means, spreads = [], [], []
    count = len(metadata.windows)
    is_certain = True
    for index in np.unique(np.linspace(0, count - 1, _WINDOWS_EXAMINED).astype(int)):
        window = metadata.windows[index]
        block = read_table(window.path, Report()).blocks[0]
        candidates = candidates_of(block, lower)
        if len(candidates) <= lower:
            return lower, f"{window.path.name} has no further variable"
        is_certain &= len(candidates) == lower + 1 and len(block.values) >= 10
        samples = block.values[:, candidates[lower]]
        offsets = samples - window.numbers[lower]
        nearest = [_nearest_image(offsets, period) for period in (0, 360, 2 * np.pi)]
        best = min(nearest, key=lambda shifted: float(np.mean(shifted**2)))
        centers.append(window.numbers[lower])
        means.append(abs(best.mean()))
        spreads.append(best.std())
    distances, widths = np.array(means), np.array(spreads)
    if is_certain and (distances < _NEAR * widths).all() and np.ptp(centers) > _NEAR * widths.max():
        return lower + 1, "the series have a further variable that follows its centres"
    if is_certain and (distances > _FAR * widths).all() and np.ptp(centers) == 0:
        return lower, "the series' last column is no variable held at a centre"
    raise InputError(
        f"{metadata.path}: {2 * lower + 2} numbers on a line may be a window in {lower + 1}-D, or one in "
        f"{lower}-D with a correlation time and a temperature. "
        f"Give --dimensions {lower + 1} or --dimensions {lower}."
    )


def _nearest_image(offsets: Floats, period: float) -> Floats:
    """Moves by one period at most, or any wide distribution would seem to lie around the centre."""
    return offsets - period * np.clip(np.round(offsets / period), -1, 1) if period else offsets
