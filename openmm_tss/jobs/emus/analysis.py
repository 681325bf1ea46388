"""The PMF of another program's umbrella data."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from openmm_tss import emus
from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.jobs.emus import preparation as reading
from openmm_tss.jobs.emus.settings import EmusSettings
from openmm_tss.regions import Region
from openmm_tss.runs.result import finite
from openmm_tss.sampling.umbrellas.settings import MAX_BINS
from openmm_tss.sampling.umbrellas.tables import (
    Label,
    compare_with_pymbar,
    difference_quantity,
    empty_bins,
    pmf_table,
    windows_table,
)
from openmm_tss.settings.ranges import parse_range, parse_region
from openmm_tss.umbrella.answer import Answer, Question
from openmm_tss.umbrella.assessment import one_sided, region_cut_off, spring_mismatch, too_short
from openmm_tss.umbrella_files.wham import read_umbrellas


def examine_umbrellas(metadata: Path, settings: EmusSettings, compare: bool) -> tuple[dict[str, Any], Answer]:
    """The object that `--json` prints, and the answer behind it."""
    temperature = settings.temperature.value if settings.temperature else None
    data = read_umbrellas(metadata, temperature, settings.column, settings.dimensions)
    bias = reading.bias_of(metadata, data, settings)
    samples = reading.kept_samples(data, bias, settings.discard)
    edges = _edges(samples, bias, settings)
    kinds = reading.per_variable(settings.jacobian, len(edges), "--jacobian", "none")
    labels = [_label(*each) for each in zip(data.names, kinds, bias.periods.tolist(), edges, strict=True)]
    suspicions = list(
        filter(None, [spring_mismatch(samples, bias), reading.impossible_samples(samples, bias, data.paths)])
    )
    try:
        answer = Answer(samples, bias, Question(edges, _regions(bias, settings), settings.iterate))
    except (InputError, emus.ConvergenceError) as error:
        raise InputError(" ".join([f"{metadata}: {error}", *suspicions])) from None
    if settings.region_a and not answer.difference:
        raise InputError("--region-a, --region-b: one of the regions has no samples.")

    doubts, kept = (
        [*suspicions, *filter(None, [too_short(answer), one_sided(answer), region_cut_off(answer)])],
        [len(each) for each in samples],
    )
    discarded = [len(each) - count for each, count in zip(data.series, kept, strict=True)]
    scale = reading.thermal_energy(metadata, data, settings)
    return {
        "converged": not doubts,
        "warnings": [*doubts, *data.warnings, *empty_bins(answer)],
        "notes": data.notes,
        "estimator": "iterated EMUS (MBAR)" if settings.iterate else "EMUS",
        "results": [
            {
                "name": metadata.stem,
                "quantity": difference_quantity(settings.region_a, settings.region_b),
                "value": finite(found.value * scale),
                "error": finite(found.error * scale),
                "unit": settings.energy_unit,
            }
            for found in filter(None, [answer.difference])
        ],
        "pmf": pmf_table(answer, edges, labels),
        "windows": windows_table(answer, bias, kept) | {"discarded": discarded},
        "comparison": compare_with_pymbar(answer) if compare else None,
    }, answer


def _edges(samples: Sequence[Floats], bias: emus.HarmonicBias, settings: EmusSettings) -> list[Floats]:
    count = len(bias.periods)
    natural = min(max(round(2 * bias.n_windows ** (1 / count)), 10), 200, int(MAX_BINS ** (1 / count)))
    bins = reading.per_variable(settings.bins, count, "--bins", natural)
    if math.prod(bins) > MAX_BINS:
        raise InputError(f"--bins: that makes {math.prod(bins):,} bins; the limit is {MAX_BINS:,}.")
    edges = []
    for index, written in enumerate(reading.per_variable(settings.range, count, "--range", ":")):
        period = float(bias.periods[index])
        try:
            low, high = parse_range(written, "", period)
        except ValueError as error:
            raise InputError(f"--range: {error}.") from None
        least, most = (
            min(each[:, index].min() for each in samples),
            max(each[:, index].max() for each in samples),
        )
        if period and math.isinf(low):
            low = -period / 2 if bias.centers[:, index].min() < 0 else 0.0
            high = low + period
        low, high = (
            given if math.isfinite(given) else found for given, found in ((low, least), (high, most))
        )
        if not low < high:
            raise InputError(f"--range: the samples of variable {index + 1} run from {least:g} to {most:g}.")
        edges.append(np.linspace(low, high, bins[index] + 1))
    return edges


def _label(name: str, kind: str, period: float, edges: Floats) -> Label:
    if kind != "none" and edges[0] < 0:
        raise InputError(f"--jacobian: {name} goes down to {edges[0]:g}, which no {kind} does.")
    in_degrees = period == 360 or (kind == "angle" and edges[-1] > 1.01 * math.pi)
    return Label(name, "deg" * bool(in_degrees), kind, period)


def _regions(bias: emus.HarmonicBias, settings: EmusSettings) -> tuple[Region, Region] | None:
    def region(flag: str, text: str) -> Region:
        try:
            ranges = parse_region(text, [""] * len(bias.periods), bias.periods.tolist())
        except ValueError as error:
            raise InputError(f"{flag}: {error}.") from None
        lows, highs = np.transpose(ranges)
        return Region(lows, highs, bias.periods)

    if settings.region_a is None or settings.region_b is None:
        return None
    return region("--region-a", settings.region_a), region("--region-b", settings.region_b)
