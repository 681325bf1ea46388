"""The molecule's own states in the report."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.plots.motions import angles_figure, end_states_figure, torsion_figure
from openmm_tss.report.page import Plot
from openmm_tss.sampling.ladder.mixing import Mixing
from openmm_tss.sampling.ladder.motions.verdict import Review, end_rungs, title_of
from openmm_tss.sampling.ladder.motions.watching import ANGLES, POSE, TORSIONS, WATERS

_MOST_TORSIONS, _MOST_ANGLES = 8, 32


def motion_plots(mixing: Mixing) -> Iterator[Plot]:
    facts, sampler = mixing.ladder.facts, mixing.ladder.sampler
    if facts.keys().isdisjoint((TORSIONS, ANGLES, POSE, WATERS)):
        return
    review = Review(facts, mixing.columns, mixing.burn_in // sampler.moves_per_update, sampler.graph.windows)
    if not len(review.replica):
        return
    for index in range(min(len(facts.get(TORSIONS, ())), _MOST_TORSIONS)):
        yield _torsion_plot(facts, index, review.column("rung"), review.column(TORSIONS)[:, index])
    for name, title, is_of_site in (
        ("rotors", "Other rotatable bonds", False),
        ("side-chains", "Side chains", True),
    ):
        shown = [pair for pair in enumerate(facts.get(ANGLES, ())) if ("residue" in pair[1]) == is_of_site]
        if shown:
            yield _angles_plot(name, title, shown, review)
    times = (
        mixing.ns_per_move
        * (sampler.moves_per_update / len(sampler.rungs))
        * (review.replica * sampler.cycle + review.column("cycle"))
    )

    def by_end(label: str, values: Floats) -> Any:
        return end_states_figure(label, {name: (times[at], values[at]) for name, at in review.ends.items()})

    if POSE in facts:
        shifts = np.linalg.norm(review.column(POSE).astype(float), axis=1) / np.sqrt(
            len(facts[POSE]["groups"])
        )
        caption = "Each end state should cover the same range all along, in every replica."
        yield Plot("pose", "The pose", caption, by_end("RMS shift from the given pose (nm)", shifts))
    if WATERS in facts:
        caption = "Those beside the ligand that few others touch. One that is partly buried counts in part."
        yield Plot(
            "waters", "Waters in the site", caption, by_end("buried waters", review.column(WATERS)[:, -1])
        )


def _torsion_plot(facts: Mapping[str, Any], index: int, rungs: Any, angles: Floats) -> Plot:
    torsion, tips, path = facts[TORSIONS][index], end_rungs(facts), "from coupled to decoupled"
    length, first = len(facts["rungs"]), 0
    if state := torsion.get("state"):
        length, path = length // len(tips), f"from the hub to {state}"
        first = tips[state] + 1 - length
    own = (rungs >= first) & (rungs < first + length)
    figure = torsion_figure(
        rungs[own] - first, angles[own], length, torsion["period"], torsion["wells"], path
    )
    caption = "Where it was at each rung. Its wells should be joined where its barriers are lowered."
    return Plot(f"torsion-{index + 1}", title_of(torsion), caption, figure)


def _angles_plot(
    name: str, title: str, shown: Sequence[tuple[int, Mapping[str, Any]]], review: Review
) -> Plot:
    caption = "Their angles in degrees, in each end state."
    caption += f" {_MOST_ANGLES} of {len(shown)} are shown." * (len(shown) > _MOST_ANGLES)
    shown, angles = shown[:_MOST_ANGLES], review.column(ANGLES).astype(float)
    figure = angles_figure(
        [f"{each.get('residue', '')} {each['name']}".strip() for _, each in shown],
        [each["period"] for _, each in shown],
        [{end: angles[at, index] for end, at in review.ends_of(each).items()} for index, each in shown],
    )
    return Plot(name, title, caption, figure, wide=True)


def motion_sentences(calculations: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    """For the methods, from their facts."""
    if any(each["is_lowered"] for facts in calculations for each in facts.get(TORSIONS, ())):
        yield "The barriers of slow torsions were lowered between the end states, which were left unchanged."
    if any(facts.get(WATERS, {}).get("are_moved") for facts in calculations):
        yield "Waters were exchanged between the site and the bulk by Monte Carlo."
    if any("side_chains" in facts for facts in calculations):
        yield "Rotatable bonds in the site were turned by Monte Carlo."
