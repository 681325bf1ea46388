"""The terms of the cycle, and their sum."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from openmm_tss.alchemy.restraints.forms import Boresch, Restraint, confinement
from openmm_tss.arrays import Snapshot
from openmm_tss.jobs.binding.settings import BindingProtocol
from openmm_tss.runs.cycles import cycle_finding, signed, term, value_of
from openmm_tss.runs.goals import cycle_missed_target
from openmm_tss.runs.job import JobAnalysis
from openmm_tss.runs.result import Examination, Finding
from openmm_tss.sampling.decoupling.analysis import decoupling_finding, export_alchemlyb, frame_states
from openmm_tss.sampling.decoupling.calculation import analyze_samples, open_ladder
from openmm_tss.sampling.decoupling.poses import symmetry_correction
from openmm_tss.sampling.decoupling.restraint import chosen_restraint, site_of
from openmm_tss.sampling.frames.xtc import export_frames
from openmm_tss.sampling.ladder.analysis import scaled, write_rungs
from openmm_tss.sampling.ladder.sampler import Ladder, all_columns
from openmm_tss.settings.units import KJ_PER_KCAL
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.text import write_table
from openmm_tss.tss import Analysis, Estimate

QUANTITY = "standard binding free energy at 1 mol/L: G(complex) - G(receptor) - G(ligand); negative binds"
_LEG = "a leg of the cycle: G(coupled) - G(decoupled)"
_ZERO = Estimate(0.0, 0.0)
# A ligand that is held only by the wall spends about a quarter of its time beyond the radius.
_LEAVING = 0.02
_COORDINATES = ("r", "theta_a", "theta_b", "phi_a", "phi_b", "phi_c")


def examine(protocol: BindingProtocol, stored: StoredCalculation, compare: bool = False) -> Examination:
    """For `conclude`. The bound leg's estimates run from the decoupled ligand at 1 mol/L to all poses."""
    ladder, columns = open_ladder(protocol, stored), all_columns(stored)
    analysis = analyze_samples(ladder, columns)
    finding = decoupling_finding(protocol, stored, ladder, analysis, _LEG, compare)
    if "restraint" not in stored.record.facts:
        return Examination.of(
            finding, terms=[term("decoupling from the solvent", signed(value_of(finding), -1))]
        )
    return _bound_leg(stored, ladder, columns, analysis, finding)


def conclude(
    protocol: BindingProtocol, stored: list[StoredCalculation], legs: list[Examination]
) -> list[Examination]:
    facts, bound = stored[-1].record.facts, legs[-1]
    parts = [
        {name: signed(each, -1) for name, each in leg.findings[0].estimates.items()} for leg in legs[:-1]
    ]
    terms = [each for leg in legs for each in leg.tables["terms"]]
    if is_corrected := "box_term" in facts:
        value = (stored[0].record.facts["box_term"] - facts["box_term"]) / KJ_PER_KCAL
        terms.append(term("the sizes of the two boxes", {"value": value, "error": 0.0}))
        parts.append(dict.fromkeys(bound.tables["estimates"], terms[-1]))
    finding = cycle_finding(facts["ligand"], QUANTITY, legs, [*parts, bound.tables["estimates"]], terms)
    finding.diagnostics.update({key: bound.tables[key] for key in ("restraint", "site")})
    finding.diagnostics["charge"] = {"ligand": round(facts["charge"], 3), "waters": len(facts["carriers"])}
    if facts["carriers"]:
        finding.warnings.append(
            f"The ligand has a net charge of {facts['charge']:+.2f} e. In both legs {len(facts['carriers'])} "
            "waters take it up as the ligand loses it, so the box's charge is constant. "
            + "Its energy with its periodic images is not corrected for. " * (not is_corrected)
            + "The value is for the ions that the complex's box holds, and not for infinite dilution."
        )
    finding.warnings.extend(cycle_missed_target(protocol, stored, finding.error))
    return [Examination.of(finding)]


def _bound_leg(
    stored: StoredCalculation, ladder: Ladder, columns: Snapshot, analysis: Analysis, finding: Finding
) -> Examination:
    restraint, thermal_energy = chosen_restraint(stored), ladder.schedule.dynamics.thermal_energy
    to_kcal, plan = thermal_energy / KJ_PER_KCAL, stored.record.facts["restraint"]
    poses = len(restraint.poses) if isinstance(restraint, Boresch) else 1
    confined = Estimate(confinement(restraint, thermal_energy), 0.0) if restraint else None
    # A provisional value includes the burn-in, and so must what corrects it.
    first_cycle = 0 if analysis.provisional else analysis.burn_in_cycles

    symmetry: Estimate | None = _ZERO if poses == 1 else None
    estimates = {name: dict(each) for name, each in finding.estimates.items()}
    if poses > 1 and analysis.headline is not None:
        windows = ladder.sampler.graph.windows
        if found := symmetry_correction(windows, columns, first_cycle, poses, analysis.headline):
            symmetry, estimates[finding.estimator]["error"] = found.correction, found.total_error * to_kcal
        else:
            doubt = "The unrestrained ligand has not yet been seen in the restraint's pose. Run for longer."
            finding = replace(finding, converged=False, warnings=[doubt, *finding.warnings])
    for each in estimates.values():
        if confined is None or symmetry is None or each["value"] is None:
            each.update(scaled(None, 1))
        else:
            each["value"] += (confined.value + symmetry.value) * to_kcal

    profile = analysis.profiles[analysis.headline_name]
    terms = {
        "restraining the decoupled ligand, from 1 mol/L": confined,
        "coupling in the site": profile.difference(-1, plan["steps"]),
        "releasing the restraint": profile.difference(plan["steps"], 0),
        "equivalent poses not visited": symmetry,
    }
    site, remarks = _site(stored, columns, first_cycle)
    return Examination.of(
        replace(finding, warnings=[*finding.warnings, *remarks]),
        terms=[term(name, scaled(estimate, to_kcal)) for name, estimate in terms.items()],
        estimates=estimates,
        restraint={"kind": plan["kind"], **_described(restraint, plan["numbers"])},
        site=site,
    )


def _site(stored: StoredCalculation, columns: Snapshot, first_cycle: int) -> tuple[dict[str, Any], list[str]]:
    radius, distances = site_of(stored).radius, np.empty(0)
    if columns:
        distances = columns["site_distance"][(columns["rung"] == 0) & (columns["cycle"] >= first_cycle)]
    if not len(distances):
        return {"radius": radius, "mean_distance": None, "share_outside": None}, []
    outside = float(np.mean(distances > radius))
    remark = (
        f"The unrestrained ligand leaves its site: it pressed on the wall, {radius:g} nm from the centre, "
        f"for {outside:.0%} of the time. The value is for a site of that size, and depends on "
        "restraint.site_radius. The ligand binds weakly there, or the pose is wrong."
    )
    site = {"radius": radius, "mean_distance": float(distances.mean()), "share_outside": outside}
    return site, [remark] * (outside > _LEAVING)


def _described(restraint: Restraint | None, numbers: dict[str, int | None]) -> dict[str, Any]:
    """In nm, rad and kJ/mol, for energies of k/2·x²."""
    if restraint is None:
        return {}
    if not isinstance(restraint, Boresch):
        return {"radius": restraint.radius, "stiffness": restraint.stiffness}
    return {
        "anchors": [numbers[str(atom)] for atom in restraint.poses[0].tolist()],
        "centres": dict(zip(_COORDINATES, restraint.centres.tolist(), strict=True)),
        "stiffness": dict(zip(_COORDINATES, restraint.stiffness.tolist(), strict=True)),
        "equivalent_poses": len(restraint.poses),
    }


def export_csv(protocol: BindingProtocol, stored: list[StoredCalculation], directory: Path) -> Path:
    """The terms of the cycle, and in a folder for each leg its table by rung."""
    legs = [examine(protocol, each) for each in stored]
    for leg in legs:
        (directory / leg.name).mkdir()
        write_rungs(leg.findings, directory / leg.name)
    finding = conclude(protocol, stored, legs)[0].findings[0]
    rows = [list(each.values()) for each in finding.diagnostics["cycle"]]
    headings = ["term", f"free_energy ({finding.unit})", f"error ({finding.unit})"]
    return write_table(directory / "cycle.csv", headings, [*rows, ["total", finding.value, finding.error]])


ANALYSIS = JobAnalysis(
    examine,
    {"alchemlyb": export_alchemlyb, "csv": export_csv},
    partial(export_frames, frame_states),
    conclude,
)
