"""One answer from all the stars: each ligand's value, the closure of cycles, and whom to trust."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from openmm_tss.network import Measurement, NetworkFit, fit_network
from openmm_tss.runs.goals import cycle_missed_target, is_missed_target
from openmm_tss.runs.planning import said_in_preparation
from openmm_tss.runs.result import Examination, Finding, finite, judge_retries
from openmm_tss.sampling.ladder.analysis import write_rungs
from openmm_tss.sampling.network.calculations import is_receptor
from openmm_tss.sampling.network.ligands import listed_in
from openmm_tss.sampling.network.verdict import Star, Verdict
from openmm_tss.sampling.star import analysis as star_analysis
from openmm_tss.sampling.star.analysis import UNIT, quantity_of
from openmm_tss.sampling.star.settings import StarProtocol
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.tables.agreement import Point, relative_agreement
from openmm_tss.text import write_table


def examine(protocol: StarProtocol, stored: StoredCalculation, compare: bool = False) -> Examination:
    if is_receptor(stored):
        retries = sum(
            int(each) for key, each in (stored.checkpoint or {}).items() if key.endswith(".retries")
        )
        remarks = judge_retries(retries, math.inf, "The receptor's equilibration", 0.0)[1]
        return Examination(stored.record.name, True, remarks, 0.0, 0, stored.record.facts["atoms"])
    return star_analysis.examine(protocol, stored, compare)


def stars_of(
    protocol: StarProtocol, stored: Sequence[StoredCalculation], parts: Sequence[Examination]
) -> list[Star]:
    legs = [pair for pair in zip(stored, parts, strict=True) if not is_receptor(pair[0])]
    stars = []
    for pair in zip(legs[::2], legs[1::2], strict=True):
        own, examined = [each for each, _ in pair], [part for _, part in pair]
        stars.append(Star(own, examined, star_analysis.conclude(protocol, own, examined)[0]))
    return stars


@dataclass(frozen=True, eq=False)
class Network:
    names: list[str]
    stars: list[Star]

    def fit(self, estimator: str | None = None) -> NetworkFit:
        """A star that has failed is left out, but keeps its place among the measurements."""
        return fit_network(len(self.names), [self._measurement(star, estimator) for star in self.stars])

    def _measurement(self, star: Star, estimator: str | None) -> Measurement:
        """Another estimator has the quoted one's correlations, with errors of its own size."""
        findings = star.whole.findings
        quoted, own = (
            np.array([list(each.estimates[name or each.estimator].values()) for each in findings], float)
            for name in (None, estimator)
        )
        variances = np.zeros((len(findings), len(findings)))
        variances[np.triu_indices(len(findings), 1)] = np.array(
            [pair["error"] for pair in star.whole.tables["pairs"]], float
        )
        both = np.isfinite(quoted[:, 1] + own[:, 1])
        scale = (own[both, 1] ** 2).sum() / total if (total := (quoted[both, 1] ** 2).sum()) else 1.0
        values = own[:, 0] + (math.nan if star.failure and len(self.stars) > 1 else 0.0)
        ligands = np.array([self.names.index(name) for name in star.names])
        return Measurement(ligands, values, scale * (variances + variances.T) ** 2)


def conclude(
    protocol: StarProtocol, stored: list[StoredCalculation], parts: list[Examination]
) -> list[Examination]:
    if "ligands" not in stored[0].record.facts:  # One star, from before there were networks.
        return star_analysis.conclude(protocol, stored, parts)
    ligands = [ligand for ligand, _ in listed_in(stored)]
    network = Network([ligand["name"] for ligand in ligands], stars_of(protocol, stored, parts))
    fit, first = network.fit(), network.stars[0]
    verdict = Verdict(network.names, network.stars, fit)
    prepared = said_in_preparation([each.record.facts for each in stored])
    if len(network.stars) == 1 and first.names == network.names:
        findings, pairs, warnings = first.whole.findings, first.whole.tables["pairs"], first.whole.warnings
        warnings = [text for text in warnings if not is_missed_target(text)]
    else:
        findings, pairs, warnings = (
            _findings(network, fit, verdict, ligands),
            _pairs(network, fit),
            verdict.warnings(),
        )
    warnings = [
        *(parts[0].warnings if is_receptor(stored[0]) and not stored[0].record.failure else ()),
        *warnings,
    ]
    if is_receptor(stored[0]) and (failure := stored[0].record.failure):
        warnings = [f"The receptor's equilibration failed, so each star did its own. {failure}", *warnings]
    worst = max((pair["error"] for pair in pairs if pair["error"]), default=None)
    missed = cycle_missed_target(protocol, [each for each in stored if not is_receptor(each)], worst)
    described = _described(network, fit, findings, ligands, stored)
    assert protocol.seed is not None
    tables = {
        "pairs": pairs,
        "network": described | {"agreement": _agreement(described["ligands"], protocol.seed)},
    }
    return [
        Examination(
            name=findings[0].name,
            converged=all(finding.converged for finding in findings),
            warnings=[*prepared, *warnings, *missed],
            simulated_ns=round(sum(part.simulated_ns for part in parts), 9),
            steps=sum(part.steps for part in parts),
            atoms=max(part.atoms for part in parts),
            findings=findings,
            tables=tables,
        )
    ]


def _findings(
    network: Network, fit: NetworkFit, verdict: Verdict, ligands: list[dict[str, Any]]
) -> list[Finding]:
    model, facts = network.stars[0].whole.findings[0], network.stars[0].stored[0].record.facts
    fits = {name: fit if name == model.estimator else network.fit(name) for name in model.estimates}
    legs = [pair for star in network.stars for pair in zip(star.stored, star.legs, strict=True)]
    totals = {
        kind: {
            "sign": own[0][0].record.facts["sign"],
            "value": None,
            "error": None,
            "rungs": [],  # Only a lone star has these.
            "converged": all(each.converged for _, leg in own for each in leg.findings),
            "round_trips": min(each.diagnostics["round_trips"] for _, leg in own for each in leg.findings),
            "simulated_ns": round(sum(leg.simulated_ns for _, leg in own), 9),
            "atoms": max(leg.atoms for _, leg in own),
            "replicas": own[0][0].record.facts["replicas"],
            "retries": sum(leg.findings[0].diagnostics["retries"] for _, leg in own),
        }
        for kind in dict.fromkeys(each.record.facts["leg"] for each, _ in legs)
        for own in [[pair for pair in legs if pair[0].record.facts["leg"] == kind]]
    }
    in_one_water = sum(each.record.facts["solvent"] == "water" for each in network.stars[0].stored) == 1
    findings = []
    for index, name in enumerate(network.names):
        found = {key: each.difference(0, index) for key, each in fits.items()}
        estimates: dict[str, dict[str, Any]] = {
            key: {"value": each and each.value, "error": each and each.error} for key, each in found.items()
        }
        with_ions = in_one_water and ligands[index]["charge"] != ligands[0]["charge"]
        stars = [star.number for star in network.stars if name in star.names]
        findings.append(
            replace(
                model,
                name=name,
                quantity=quantity_of(facts["quantity"], name, network.names[0], with_ions),
                estimates=estimates,
                **estimates[model.estimator],
                converged=verdict.trusts(index),
                warnings=verdict.about(name),
                simulated_ns=round(sum(leg.simulated_ns for _, leg in legs), 9),
                steps=sum(leg.steps for _, leg in legs),
                atoms=max(leg.atoms for _, leg in legs),
                diagnostics={"reference": network.names[0], "stars": stars, "legs": totals},
            )
        )
    return findings


def _pairs(network: Network, fit: NetworkFit) -> list[dict[str, Any]]:
    errors = fit.pair_errors
    values = np.where(np.isfinite(errors), fit.values - fit.values[:, None], np.nan)
    return [
        {"first": first, "second": second, "value": finite(values[i, j]), "error": finite(errors[i, j])}
        for (i, first), (j, second) in itertools.combinations(enumerate(network.names), 2)
    ]


def _described(
    network: Network,
    fit: NetworkFit,
    findings: list[Finding],
    ligands: list[dict[str, Any]],
    stored: list[StoredCalculation],
) -> dict[str, Any]:
    """The result's `network`. Its ligands' values are about the mean of the largest connected part."""
    names, facts = network.names, stored[0].record.facts
    members = np.flatnonzero(fit.pieces == np.bincount(fit.pieces).argmax())
    centred = np.full((len(names), 2), np.nan)
    if len(members) > 1:
        centred[members] = np.column_stack(fit.centred(members))
    measured = {(edge.measurement, edge.i, edge.j): edge for edge in fit.edges}
    edges = []
    for index, star in enumerate(network.stars):
        sizes = dict(zip(star.names, star.stored[0].record.facts["branch_sizes"], strict=True))
        for first, second in itertools.combinations(star.names, 2):
            edge = measured.get((index, names.index(first), names.index(second)))
            edges.append(
                {"from": first, "to": second, "star": star.number}
                | {"heavy_atoms_changed": sizes[first] + sizes[second]}
                | {
                    key: edge and finite(getattr(edge, key))
                    for key in ("value", "error", "fitted", "residual")
                }
                | {"suspect": bool(edge and edge.suspect)}
            )
    return {
        "ligands": [
            {key: ligand[key] for key in ("name", "smiles", "charge")}
            | {"value": value, "error": error, "converged": finding.converged}
            | {"experimental": facts["experimental"].get(ligand["name"])}
            for ligand, finding, (value, error) in zip(ligands, findings, finite(centred), strict=True)
        ],
        "left_out": facts["left_out"],
        "stars": [star.described() for star in network.stars],
        "edges": edges,
        "cycles": [
            {
                "ligands": [names[each] for each in cycle.ligands],
                "closure": cycle.closure,
                "error": cycle.error,
            }
            for cycle in fit.cycles
        ],
        "closure": {
            "chi_squared": fit.chi_squared,
            "degrees_of_freedom": fit.degrees_of_freedom,
            "p_value": fit.p_value,
            "consistent": fit.consistent,
            "widening": fit.widening,
        },
    }


def compared(ligands: list[dict[str, Any]]) -> list[Point]:
    """Those of the result's `network` that have both values."""
    return [
        Point(each["name"], each["experimental"], each["value"], each["error"], each["converged"])
        for each in ligands
        if each["experimental"] is not None and each["value"] is not None
    ]


def _agreement(ligands: list[dict[str, Any]], seed: int) -> dict[str, Any] | None:
    return relative_agreement(points, seed) if len(points := compared(ligands)) > 1 else None


def export_csv(protocol: StarProtocol, stored: list[StoredCalculation], directory: Path) -> Path:
    """Every pair, and beside them the ligands, the edges and each leg by rung."""
    parts = [examine(protocol, each) for each in stored]
    write_rungs([part.findings[0] for part in parts if part.findings], directory)
    tables = conclude(protocol, stored, parts)[0].tables
    for name in ("ligands", "edges") if "network" in tables else ():
        rows = tables["network"][name]
        energies = ("value", "error", "fitted", "experimental")
        headings = [f"{key} ({UNIT})" if key in energies else key for key in rows[0]]
        write_table(directory / f"{name}.csv", headings, [list(row.values()) for row in rows])
    return star_analysis.write_pairs(tables["pairs"], directory)
