"""A series of ligands in the terminal and in the report: ranked, against experiment, and as a network."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from openmm_tss.plots.network import network_figure
from openmm_tss.plots.parity import parity_figure
from openmm_tss.report.answers import estimate_cell
from openmm_tss.report.methods import Citations
from openmm_tss.report.page import Card, Drawing, Number, Page, Plot, Section, Table
from openmm_tss.runs.result import Result
from openmm_tss.sampling.ladder.report import ladder_sections, mixing_of, pairs_table, sampling_section
from openmm_tss.sampling.network.analysis import compared, examine, stars_of
from openmm_tss.sampling.network.calculations import is_receptor
from openmm_tss.sampling.network.ligands import listed_in
from openmm_tss.sampling.star import display as star_display
from openmm_tss.sampling.star.analysis import UNIT
from openmm_tss.sampling.star.calculation import with_own_replicas
from openmm_tss.sampling.star.settings import StarProtocol
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.tables.agreement import Statistic
from openmm_tss.wording import print_warnings, printable, with_error

_STATISTICS = {
    "rmse": "RMSE",
    "pairwise_rmse": "pairwise RMSE",
    "spearman": "Spearman ρ",
    "kendall": "Kendall τ",
}


def summarize(result: Result, detailed: bool) -> None:
    network = result.network
    if network is None or len(network["stars"]) == 1:
        star_display.summarize(result, detailed)
    else:
        _print_ranked(result, network, detailed)
    if network and (agreement := network["agreement"]):
        so_far = " so far" * (not result.converged)
        figures = ", ".join(_statistics(agreement))
        print(f"  against experiment, for {agreement['count']} ligands{so_far}: {figures}")


def _print_ranked(result: Result, network: dict[str, Any], detailed: bool) -> None:
    for star in network["stars"] if detailed else ():
        print(f"\nstar {star['star']}:")
        for edge in (edge for edge in network["edges"] if edge["star"] == star["star"]):
            print(printable(f"  {edge['from']} -> {edge['to']}: {with_error(edge['value'], edge['error'])}"))
        for name, leg in star["legs"].items():
            print(f"  {name}: {leg['simulated_ns']:g} ns, {leg['round_trips']:g} round trips")
            print_warnings(leg["warnings"])
    if detailed and network["cycles"]:
        print("\ncycles, which should add up to zero:")
        for cycle in network["cycles"]:
            print(
                printable(
                    f"  {' -> '.join(cycle['ligands'])}: {with_error(cycle['closure'], cycle['error'])}"
                )
            )
    first, width = result.results[0], max(len(finding.name) for finding in result.results)
    print(f"\n{printable(_meaning(result))}, in {UNIT}:")
    for each in sorted(result.results, key=lambda each: (each.value is None, each.value)):
        value = "0 (the reference)" if each is first else with_error(each.value, each.error)
        remarks = "  (NOT CONVERGED)" * (not each.converged and each is not first)
        if "pymbar" in each.estimates and each is not first:
            remarks += f"  pymbar: {with_error(**each.estimates['pymbar'])}"
        print(f"  {printable(each.name):{width}}  {' ' * (value[0].isdigit())}{value}{remarks}")
    print(f"\n{star_display.effort(result)}")
    print(f"  {_closure(network)}")
    print_warnings(result.warnings)


def _meaning(result: Result) -> str:
    kind, reference = result.results[0].quantity.partition(" of ")[0], result.results[0].name
    return f"{kind} minus that of {reference}"


def _closure(network: dict[str, Any]) -> str:
    closure, stars = network["closure"], f"{len(network['stars'])} stars"
    if closure["p_value"] is None:
        return f"{stars}, with no cycle that could test the errors" + " yet" * any(
            edge["value"] is None for edge in network["edges"]
        )
    count, outcome = closure["degrees_of_freedom"], "within" if closure["consistent"] else "BEYOND"
    cycles = "1 cycle, whose closure is" if count == 1 else f"{count} cycles, whose closures are"
    return f"{stars} and {cycles} {outcome} the errors (χ² = {closure['chi_squared']:.1f})"


def _statistics(agreement: dict[str, Any]) -> list[str]:
    found = {label: Statistic(**agreement[key]) for key, label in _STATISTICS.items()}
    return [f"{label} {each}" for label, each in found.items() if each.value is not None]


def opened_with_ligands(page: Page, stored: list[StoredCalculation], result: Result) -> Page:
    """Their drawings take the place of the plain numbers, and each mapping that of the one picture."""
    if (network := result.network) is None:
        return page
    drawings = {
        each["name"]: calculation.file(f"{each['stem']}.svg") for each, calculation in listed_in(stored)
    }
    measured = {each["name"]: each["experimental"] for each in network["ligands"]}
    # On the scale of the computed values, after both have been centred.
    zero = network["ligands"][0]["value"]
    offset = None if zero is None or not network["agreement"] else network["agreement"]["shift"] + zero
    cards = []
    for rank, each in enumerate(sorted(result.results, key=lambda each: (each.value is None, each.value)), 1):
        is_first, own = each is result.results[0], measured[each.name]
        cards.append(
            Card(
                f"{rank}. {each.name}" if each.value is not None else each.name,
                "0, the reference" if is_first else with_error(each.value, each.error),
                "" if own is None or offset is None else f"experiment {own - offset:.2f}",
                not each.converged and not is_first,
                drawings[each.name],
            )
        )
    caption = f"Ranked by {_meaning(result)}, in {UNIT}, the most favourable first."
    caption += " Experimental values are shifted to the same mean." * (offset is not None)
    return replace(
        page, headlines=[], answers=None, cards=cards, cards_caption=caption, sections=page.sections[1:]
    )


def sections(protocol: StarProtocol, stored: list[StoredCalculation], result: Result) -> list[Section]:
    legs = [each for each in stored if not is_receptor(each)]
    if (network := result.network) is None:
        return ladder_sections(protocol, legs, result)
    drawings = [
        Drawing(f"Star {star['star']}: {', '.join(star['ligands'])}", each.file("mapping.svg"))
        for star, each in zip(network["stars"], legs[::2], strict=True)
    ]
    remark = "Marked atoms are switched on and off, or change their element. The others are the star's core."
    first = [
        _against_experiment(network),
        _network(network, result),
        Section("Mappings", remark=remark, drawings=drawings),
    ]
    if len(network["stars"]) == 1:
        return [*first, *ladder_sections(protocol, legs, result)]
    return [*first, *_worst_star(protocol, legs, network, result)]


def _against_experiment(network: dict[str, Any]) -> Section:
    section = Section("Against experiment")
    if agreement := network["agreement"]:
        points = [
            replace(each, value=each.value + agreement["shift"]) for each in compared(network["ligands"])
        ]
        caption = (
            "Only differences are computed, so the values are shifted to the experimental mean, and their "
            "errors are about that mean. Brackets are 95% intervals from resampling the ligands."
        )
        section.plots = [
            Plot("parity", "Parity", caption, parity_figure(points, UNIT, _statistics(agreement)))
        ]
    return section


def _network(network: dict[str, Any], result: Result) -> Section:
    caption = (
        f"There are {_closure(network)}. Orange ligands have not converged, dotted edges have no estimate, "
        "and a red band marks an edge that the cycles contradict."
    )
    figure = network_figure(network["ligands"], network["edges"], UNIT)
    plots = [Plot("network", "The network", caption, figure, wide=True)] * (len(network["stars"]) > 1)
    edges: list[list[str | Number]] = [
        [
            *(edge["from"], edge["to"], Number.of(edge["star"]), Number.of(edge["heavy_atoms_changed"])),
            *(estimate_cell(edge["value"], edge["error"], UNIT), Number.of(edge["fitted"], ".2f")),
            Number.of(edge["residual"], ".1f"),
        ]
        for edge in network["edges"]
    ]
    cycles: list[list[str | Number]] = [
        [" → ".join(each["ligands"]), estimate_cell(each["closure"], each["error"], UNIT)]
        for each in network["cycles"]
    ]
    legs: list[list[str | Number]] = [
        [
            *(Number.of(star["star"]), name, Number.of(leg["simulated_ns"]), Number.of(leg["round_trips"])),
            "failed" if star["failure"] else "yes" if leg["converged"] else "NO",
            " ".join(leg["warnings"][:1]),
        ]
        for star in network["stars"]
        for name, leg in star["legs"].items()
    ]
    tables = [
        Table(
            "Every edge",
            ["from", "to", "star", "heavy atoms changed", "measured", "fitted", "residual, in errors"],
            edges,
        ),
        Table("Every cycle", ["ligands", "closure"], cycles),
        Table("Every leg", ["star", "leg", "ns", "round trips", "converged", "first warning"], legs),
        *(pairs_table(result) if plots else []),
    ]
    return Section("The network", plots, [table._replace(folded=True) for table in tables if table.rows])


def _worst_star(
    protocol: StarProtocol, legs: list[StoredCalculation], network: dict[str, Any], result: Result
) -> list[Section]:
    """The plots of the one whose sampling is most in doubt."""
    sampled = [star for star in network["stars"] if any(leg["simulated_ns"] for leg in star["legs"].values())]
    if not sampled:
        return []
    worst = min(
        sampled,
        key=lambda star: (star["converged"], min(leg["round_trips"] for leg in star["legs"].values())),
    )
    own = [each for each in legs if each.record.facts["star"] == worst["star"]]
    alone = replace(
        result, results=stars_of(protocol, own, [examine(protocol, each) for each in own])[0].whole.findings
    )
    found = [
        sampling_section(mixing_of(protocol, each, alone), alone, True) for each in own if each.record.samples
    ]
    found[0].remark = "Of all the stars, this one's sampling is most in doubt."
    return found


def methods(protocol: StarProtocol, described: list[StoredCalculation], cite: Citations) -> Iterator[str]:
    legs = [each for each in described if not is_receptor(each)][:2]
    if (stars := legs[0].record.facts.get("stars", 1)) > 1:
        yield (
            f"The ligands were compared in a network of {stars} stars. Time went in rounds to the legs that "
            "lowered the errors most, and all were joined by generalised least squares. What follows "
            "describes the first star."
        )
    yield from star_display.methods(with_own_replicas(protocol, legs[0]), legs, cite)
    if any("site" in each.record.facts for each in legs):
        yield "A flat-bottomed wall on the centre of its core held each ligand in its site."
