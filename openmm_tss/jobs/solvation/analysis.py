"""Solvation free energies, and their differences from hydration."""

from dataclasses import replace

from openmm_tss.jobs.hydration import analysis as hydration
from openmm_tss.jobs.solvation.settings import SolvationProtocol
from openmm_tss.runs.cycles import cycle_finding, signed, term, value_of
from openmm_tss.runs.goals import cycle_missed_target
from openmm_tss.runs.result import Examination
from openmm_tss.store.reader import StoredCalculation

SOLVATION = "solvation free energy, gas to solvent: G(solvent) - G(gas)"
TRANSFER = "transfer free energy, water to solvent: G(solvent) - G(water), at equal concentrations"


def examine(protocol: SolvationProtocol, stored: StoredCalculation, compare: bool = False) -> Examination:
    finding = hydration.examine(protocol, stored, compare).findings[0]
    return Examination.of(replace(finding, quantity=SOLVATION))


def conclude(
    protocol: SolvationProtocol, stored: list[StoredCalculation], legs: list[Examination]
) -> list[Examination]:
    if not protocol.transfer:
        return legs
    return [
        _transfer(protocol, stored[first : first + 2], *legs[first : first + 2])
        for first in range(0, len(legs), 2)
    ]


def _transfer(
    protocol: SolvationProtocol, stored: list[StoredCalculation], water: Examination, solvent: Examination
) -> Examination:
    leaving, entering = water.findings[0], solvent.findings[0]
    parts = [
        {estimator: signed(each, -1) for estimator, each in leaving.estimates.items()},
        entering.estimates,
    ]
    terms = [
        term("from water to the gas", signed(value_of(leaving), -1)),
        term("from the gas to the solvent", value_of(entering)),
    ]
    finding = cycle_finding(stored[0].record.facts["molecule"], TRANSFER, [water, solvent], parts, terms)
    finding.warnings.extend(cycle_missed_target(protocol, stored, finding.error))
    return Examination.of(finding)


ANALYSIS = replace(hydration.ANALYSIS, examine=examine, conclude=conclude)
