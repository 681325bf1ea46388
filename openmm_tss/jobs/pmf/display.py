"""A PMF run in the terminal and in the report."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from openmm_tss.jobs.pmf.settings import PmfProtocol
from openmm_tss.md.engine import GAS_CONSTANT
from openmm_tss.report.methods import Citations, dynamics_sentence, listed
from openmm_tss.report.page import Section
from openmm_tss.report.run_page import JobDisplay
from openmm_tss.report.sampling_plots import SHARES, Point, histograms_plot, history_plots, settling_plots
from openmm_tss.runs.result import Result
from openmm_tss.sampling.cv.actor import dynamics_of
from openmm_tss.sampling.umbrellas.calculation import open_survey
from openmm_tss.sampling.umbrellas.display import pmf_section, summarize
from openmm_tss.sampling.umbrellas.tables import pmf_table
from openmm_tss.settings.units import KJ_PER_KCAL
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.umbrella.answer import Question
from openmm_tss.umbrella.assessment import Assessment

# Earlier estimates cost as many samples times windows as this, about. With very many windows there are none.
_MOST_WORK, _FEWEST_IN_CHAIN, _MANY_WINDOWS, _MOST_WINDOWS = 5_000_000, 50, 100, 1000


def sections(protocol: PmfProtocol, stored: list[StoredCalculation], result: Result) -> list[Section]:
    assert result.pmf and result.windows
    return [pmf_section(result.pmf, result.windows), _sampling(protocol, stored[0], result)]


def _sampling(protocol: PmfProtocol, stored: StoredCalculation, result: Result) -> Section:
    assert result.pmf
    survey, section = open_survey(protocol, stored), Section("Sampling")
    chains, count = survey.chains(), survey.bias.n_windows
    if not (total := sum(map(len, itertools.chain(*chains)))):
        return section
    if count <= _MOST_WINDOWS:
        stride = math.ceil(total / max(_MOST_WORK // count, 2 * count * _FEWEST_IN_CHAIN))
        shares = SHARES if count < _MANY_WINDOWS else SHARES[1:3]
        question = Question([axis.edges for axis in survey.axes], protocol.regions())
        answers = [
            Assessment(
                [[chain[: math.ceil(share * len(chain)) : stride] for chain in both] for both in chains],
                survey.bias,
                question,
            ).answer
            for share in shares
        ]
        times = [share * result.simulated_ns for share in (*shares, 1)]
        for finding in result.results:
            scale = GAS_CONSTANT * protocol.temperature.value / KJ_PER_KCAL
            found = [answer.difference if answer else None for answer in answers]
            points: list[Point] = [
                (time, scale * each.value, scale * each.error)
                for time, each in zip(times, found, strict=False)
                if each
            ]
            points.append((times[-1], finding.value, finding.error))
            section.plots += history_plots({finding.name: points}, finding.unit, stride > 1)
        pmfs = [pmf_table(answer, list(question.edges), []) for answer in answers]
        section.plots += settling_plots(times, [*pmfs, result.pmf], stride > 1)
    section.plots.append(histograms_plot([np.concatenate(both) for both in chains], result.pmf))
    return section


def methods(protocol: PmfProtocol, described: list[StoredCalculation], cite: Citations) -> Iterator[str]:
    (stored,) = described
    yield dynamics_sentence(protocol, [dynamics_of(protocol, stored).pressure])
    names = listed(each["name"] for each in stored.record.facts["variables"])
    grid = " × ".join(str(each.windows) for each in protocol.variables)
    yield (
        f"Umbrella sampling {cite('umbrella')} on {names} used a grid of {grid} harmonic windows, each with "
        f"two chains pulled in from opposite sides and sampled every {protocol.umbrella.sample_interval}."
    )
    if protocol.umbrella.refine:
        yield "Where needed, windows on barriers were stiffened and windows were added in gaps."
    shared = "by their importance" if protocol.umbrella.allocation == "importance" else "equally"
    yield (
        f"Time was shared among the windows {shared}. The unequilibrated start of each chain was left out, "
        f"and the PMF and its errors are from the eigenvector method, EMUS {cite('emus')}."
    )


DISPLAY = JobDisplay("Potential of mean force", summarize, sections, methods)
