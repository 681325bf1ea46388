"""From a protocol to the two legs that its question needs."""

import numpy as np

from openmm_tss.jobs.mutate.settings import MutateProtocol
from openmm_tss.molecules.mutations.mutants import Mutants
from openmm_tss.molecules.record import Record
from openmm_tss.runs.job import JobSetup
from openmm_tss.runs.stored_system import environment_of, source_of, system_options
from openmm_tss.sampling.star.calculation import StarCalculation
from openmm_tss.sampling.star.preparation import Leg, prepare_cycle
from openmm_tss.store.writer import NewCalculation

# Residues besides caps. So short a chain has no fold whose stability could be asked about.
_LONGEST_UNFOLDED = 3
_QUANTITIES = {
    "vacuum": "hydration free energy with {state} minus that with {reference}; positive is less soluble",
    "peptide": "folding free energy with {state} minus that with {reference}, with the capped residue as the "
    "unfolded state; positive destabilises",
    "free": "binding free energy with {state} minus that with {reference}; positive binds more weakly",
}


def prepare(protocol: MutateProtocol) -> list[NewCalculation]:
    record = Record()
    return prepare_cycle(protocol, *cycle_of(protocol, record), record)


def cycle_of(protocol: MutateProtocol, record: Record) -> tuple[Leg, Leg, str]:
    """The two legs, and what their difference means."""
    assert protocol.seed is not None
    structure, system = protocol.structure, protocol.system
    mutants = Mutants(
        source_of(structure),
        protocol.residue,
        protocol.to,
        system_options(system, protocol.seed % 2**31),
        environment_of(system, structure),
        record,
    )
    solvent, against = mutants.solvent, protocol.against or _default_against(protocol, mutants)
    if against == "vacuum":
        name, second = str(solvent), Leg("vacuum", mutants.in_solute(), "vacuum")
    elif protocol.partner is not None:
        name, second = "bound", Leg("free", mutants.without(protocol.partner), solvent)
    else:
        name, second = "folded", Leg("peptide", mutants.in_peptide(), solvent)
        if mutants.is_own_peptide:
            record.warnings.append(
                "Both legs are the same molecule in the same surroundings, so every answer is zero by "
                "construction and only tests the sampling. For hydration free energies, use --solvent water "
                "--set against=vacuum."
            )
    partner = None if protocol.partner is None else np.flatnonzero(mutants.partner(protocol.partner))
    first = Leg(name, mutants.in_structure(), solvent, partner=partner)
    record.notes.append(f"Each result is the {first.name} leg minus the {second.name} leg.")
    if first.states[0].model.box is not None and second.solvent == "water":
        record.notes.append(
            f"The {first.name} leg keeps the input's water and salt. The {second.name} leg gets new water, "
            f"with an ionic strength of {system.ionic_strength}."
        )
    return first, second, _QUANTITIES[against]


def _default_against(protocol: MutateProtocol, mutants: Mutants) -> str:
    if protocol.partner is not None:
        return "free"
    return (
        "vacuum" if mutants.solvent != "vacuum" and mutants.residue_count <= _LONGEST_UNFOLDED else "peptide"
    )


SETUP = JobSetup(prepare, StarCalculation)
