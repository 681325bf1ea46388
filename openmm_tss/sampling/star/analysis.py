"""Each leg's free energies, and their differences between the legs."""

import itertools
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from openmm_tss.runs.cycles import independent_sum, signed
from openmm_tss.runs.goals import cycle_missed_target
from openmm_tss.runs.result import Examination, Finding, finite
from openmm_tss.sampling.frames.xtc import State, rung_states
from openmm_tss.sampling.ladder.analysis import end_to_end, scaled, write_rungs
from openmm_tss.sampling.ladder.sampler import all_columns, samples_in
from openmm_tss.sampling.star.calculation import analyze_leg, open_ladder, pair_errors, tips_of
from openmm_tss.sampling.star.comparison import compare_with_pymbar
from openmm_tss.sampling.star.settings import StarProtocol
from openmm_tss.sampling.star.site import stays
from openmm_tss.settings.units import KJ_PER_KCAL
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.text import write_table

UNIT = "kcal/mol"
_BARE = "a leg of the cycle, with its dummy atoms: it means nothing alone"


def examine(protocol: StarProtocol, stored: StoredCalculation, compare: bool = False) -> Examination:
    """A finding for each state after the first. They are for `conclude`, and never shown."""
    ladder = open_ladder(protocol, stored)
    columns, tips = all_columns(stored), tips_of(stored)
    analyses = analyze_leg(ladder, stored, columns)
    to_kcal = ladder.schedule.dynamics.thermal_energy / KJ_PER_KCAL
    # The table by rung is the same for every state, and is made once.
    tables = itertools.chain([stored.record.facts["rungs"]], itertools.repeat(()))
    findings = [
        end_to_end(protocol, stored, ladder, analysis, _BARE, UNIT, to_kcal, table)
        for analysis, table in zip(analyses, tables, strict=False)
    ]
    findings[0].diagnostics["motions"] = dict(analyses[0].motions)
    burn_in = analyses[0].burn_in_cycles
    if compare:
        samples = samples_in(columns)
        kept = samples.select(samples.cycle >= burn_in)
        estimates = compare_with_pymbar(ladder.sampler, kept, tips)
        for finding, estimate in zip(findings, estimates, strict=True):
            finding.estimates["pymbar"] = scaled(estimate, to_kcal)
    seen = stays(stored.record.facts, columns, burn_in)
    return Examination.of(*findings, errors=to_kcal * pair_errors(analyses, tips), stays=seen)


def conclude(
    protocol: StarProtocol, stored: list[StoredCalculation], legs: list[Examination]
) -> list[Examination]:
    facts, signs = stored[0].record.facts, [each.record.facts["sign"] for each in stored]
    names = [state["name"] for state in facts["states"]]
    findings = [_difference(stored, legs, signs, index) for index in range(1, len(names))]
    watched = [
        (name, stay, each.record.facts["site"]["radius"])
        for each, leg in zip(stored, legs, strict=True)
        for name, stay in zip(names, leg.tables["stays"], strict=True)
        if stay
    ]
    left = {name for name, stay, _ in watched if stay.has_left}
    findings = [replace(each, converged=False) if left & {names[0], each.name} else each for each in findings]
    converged = all(finding.converged for finding in findings)
    values = [0.0, *(finding.value for finding in findings)]
    pairs = []
    for (one, first), (other, second) in itertools.combinations(enumerate(values), 2):
        error = finite(math.hypot(*(leg.tables["errors"][one, other] for leg in legs)))
        value = None if first is None or second is None or error is None else second - first
        pairs.append(
            {
                "first": names[one],
                "second": names[other],
                "value": value,
                "error": None if value is None else error,
            }
        )
    worst = max((pair["error"] for pair in pairs if pair["error"]), default=None)
    warnings = [f"{name}: {text}" for name, stay, radius in watched for text in stay.warnings(radius)]
    warnings += _gathered(findings) + cycle_missed_target(protocol, stored, worst)
    if facts["list_reference"]:
        zero: dict[str, Any] = {"value": 0.0, "error": 0.0}
        findings.insert(
            0,
            replace(
                findings[0],
                name=names[0],
                quantity=_quantity(facts, 0),
                estimates=dict.fromkeys(findings[0].estimates, zero),
                converged=converged,
                warnings=[],
                diagnostics={"reference": names[0], "legs": {}},
                **zero,
            ),
        )
    findings[0].diagnostics["legs"] = {
        leg.name: findings[0].diagnostics["legs"].get(leg.name, {}) | _shared(leg) for leg in legs
    }
    whole = Examination.of(*findings, pairs=pairs)
    return [replace(whole, converged=converged, warnings=warnings)]


def _difference(
    stored: list[StoredCalculation], legs: list[Examination], signs: list[int], index: int
) -> Finding:
    facts, parts = stored[0].record.facts, [leg.findings[index - 1] for leg in legs]
    estimates = {
        name: independent_sum(
            [signed(part.estimates[name], sign) for part, sign in zip(parts, signs, strict=True)]
        )
        for name in parts[0].estimates
    }
    return replace(
        parts[0],
        name=facts["states"][index]["name"],
        quantity=_quantity(facts, index),
        estimates=estimates,
        **estimates[parts[0].estimator],
        converged=all(part.converged for part in parts),
        warnings=[
            *(f"{part.name}: {text}" for part in parts for text in part.warnings),
            *charge_remarks(facts["states"][index]),
        ],
        simulated_ns=round(sum(part.simulated_ns for part in parts), 9),
        steps=sum(part.steps for part in parts),
        atoms=max(part.atoms for part in parts),
        diagnostics={
            "reference": facts["states"][0]["name"],
            "legs": {
                part.name: {
                    "sign": sign,
                    "value": part.value,
                    "error": part.error,
                    "converged": part.converged,
                    "round_trips": part.diagnostics["round_trips"],
                }
                for part, sign in zip(parts, signs, strict=True)
            },
        },
    )


def _shared(leg: Examination) -> dict[str, Any]:
    """What a leg has for all its states. The first result carries it."""
    diagnostics = leg.findings[0].diagnostics
    return {
        "simulated_ns": leg.simulated_ns,
        "atoms": leg.atoms,
        **{key: diagnostics[key] for key in ("replicas", "burn_in_cycles", "retries", "rungs", "motions")},
    }


def _quantity(facts: dict[str, Any], index: int) -> str:
    state = facts["states"][index]
    return quantity_of(facts["quantity"], state["name"], facts["states"][0]["name"], state["ion_legs"] == 1)


def quantity_of(wording: str, state: str, reference: str, with_ions: bool) -> str:
    text = state.join(piece.replace("{reference}", reference) for piece in wording.split("{state}"))
    return text + ", counter-ions included" * with_ions


def charge_remarks(state: dict[str, Any], in_general: bool = False) -> list[str]:
    if not state["ion_legs"]:
        return []
    meaning = (
        "That cancels between the legs."
        if state["ion_legs"] == 2
        else "The value includes the hydration of these ions, less that of the water they replace: it is for "
        "the neutral salt, since a lone ion's depends on a convention."
    )
    if in_general:
        return [f"Where the net charge changes, water and ions turn into each other to offset it. {meaning}"]
    changes = [f"water takes the place of {removed}"] if (removed := state.get("ions_removed")) else []
    changes += [f"water turns into {state['ions']}"] * bool(state["ions"])
    return [f"The net charge changes, and {' and '.join(changes)} to keep the box neutral. {meaning}"]


def _gathered(findings: list[Finding]) -> list[str]:
    """Each warning once, with the states that it is about unless it is about all of them."""
    about: dict[str, list[str]] = {}
    for finding in findings:
        for warning in dict.fromkeys(finding.warnings):
            about.setdefault(warning, []).append(finding.name)
    return [
        text if len(names) == len(findings) else f"{', '.join(names)}: {text}"
        for text, names in about.items()
    ]


def export_csv(protocol: StarProtocol, stored: list[StoredCalculation], directory: Path) -> Path:
    """Every pair of states, and beside them each leg by rung."""
    legs = [examine(protocol, each) for each in stored]
    write_rungs([leg.findings[0] for leg in legs], directory)
    return write_pairs(conclude(protocol, stored, legs)[0].tables["pairs"], directory)


def write_pairs(pairs: list[dict[str, Any]], directory: Path) -> Path:
    headings = ["first", "second", f"second_minus_first ({UNIT})", f"error ({UNIT})"]
    return write_table(directory / "pairs.csv", headings, [list(pair.values()) for pair in pairs])


def frame_states(protocol: StarProtocol, stored: StoredCalculation) -> list[State]:
    states, ends = rung_states(stored), stored.record.facts["states"]
    for end in ends:
        absent = [atom for other in ends if other is not end for atom in other["atoms"]]
        states[end["rung"]] = State(end["rung"], end["name"], end["name"], end["atoms"], absent)
    return states
