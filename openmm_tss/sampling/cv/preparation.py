"""From a structure and written variables to a stored System with its variables."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import openmm

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError, Problems
from openmm_tss.molecules.assembly import PreparedSystem
from openmm_tss.molecules.preparation import finish_assembly, read_assembly
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.system.bilayer import find_bilayer
from openmm_tss.molecules.system.plain import masses_of
from openmm_tss.runs.provenance import hash_files
from openmm_tss.runs.settings import LIGHTEST_FOR_LONG_STEPS, LONGEST_PLAIN_TIMESTEP
from openmm_tss.runs.stored_system import (
    checked_system_xml,
    environment_of,
    molecule_files,
    source_of,
    system_options,
)
from openmm_tss.sampling.cv.settings import CvProtocol, VariableSettings
from openmm_tss.settings.variable_syntax import parse_variable
from openmm_tss.store.writer import NewCalculation
from openmm_tss.variables.atoms import centroid_variable, custom_variable, describe_variable, shape_variable
from openmm_tss.variables.bilayers import ready_for
from openmm_tss.variables.definition import CUSTOM, Variable
from openmm_tss.variables.forces import KernelMeter, ReferenceMeter
from openmm_tss.variables.reach import room_for

# Every chain or walker keeps its coordinates and velocities: this many atoms make a checkpoint of 2 GB.
MAX_STORED_ATOMS = 40_000_000
# A spring's angular frequency times the time step. Dynamics fail at 2.
_SAFE_PHASE = 0.5
_NO_BOX = 100.0 * np.eye(3)


class Preparation:
    """The input is read at once. `finish` adds the solvent, when it is known how far the variables go."""

    def __init__(self, protocol: CvProtocol) -> None:
        assert protocol.seed is not None
        structure, system = protocol.structure, protocol.system
        self._protocol, self._record = protocol, Record()
        self._options = system_options(system, protocol.seed % 2**31)
        # Tempering has no pressure at all.
        keeps_volume = getattr(protocol, "pressure", None) is None
        self._environment = replace(environment_of(system, structure), constant_volume=keeps_volume)
        source = source_of(structure)
        self.assembly = read_assembly(source, self._options, self._environment)
        if system.barostat == "membrane" and (keeps_volume or self.assembly.box is None):
            why = "this run keeps its volume" if keeps_volume else "it is for a box that comes with the input"
            self.assembly.record.warnings.append(f"The setting barostat: membrane was not applied: {why}.")
        self.variables: list[Variable] = []
        bilayer = find_bilayer(self.assembly.model)
        with Problems() as problems:
            for index, settings in enumerate(protocol.variables):
                with problems.noting(), self.naming(index):
                    self.variables.append(self._bind(settings, index))
                    if bilayer:
                        self.assembly = ready_for(self.variables[-1], bilayer, self.assembly)
        if system.box_shape == "auto" and any(each.kind == "projection" for each in self.variables):
            self._options = replace(self._options, box_shape="cube")
        self.starts = [self._input_value(variable) for variable in self.variables]

    @contextmanager
    def naming(self, index: int) -> Iterator[None]:
        """Put the file and the variable before an error's cause."""
        place = self._protocol.variables[index].cv or f"variables.{index}.force"
        try:
            yield
        except (ValueError, openmm.OpenMMException) as error:
            raise InputError(f"{self._protocol.structure.path}: {place[:200]}: {error}") from None

    def finish(self, farthest: Sequence[float]) -> PreparedSystem:
        """`farthest` is the largest absolute value that each variable will take. `starts` is updated."""
        room = room_for(self.variables, self.starts, farthest, self.assembly)
        prepared = finish_assembly(self.assembly, self._options, replace(self._environment, **asdict(room)))
        self._check_timestep(prepared)
        for index, variable in enumerate(self.variables):
            with self.naming(index):
                _check_in_box(variable, prepared.box)
                self.starts[index] = _measured(variable, prepared)[0]
            start = f"{self.starts[index]:.4g} {variable.unit}".strip()
            self._record.notes.append(f"{describe_variable(variable, self.assembly)} It starts at {start}.")
        return prepared

    def calculation(self, prepared: PreparedSystem, **facts: Any) -> NewCalculation:
        return NewCalculation(
            name=prepared.name,
            facts={
                "seed": self._protocol.seed,
                "atoms": prepared.system.getNumParticles(),
                "solute": prepared.solute.tolist(),
                "solvent": prepared.solvent,
                "periodic": prepared.box is not None,
                "variables": [asdict(variable) for variable in self.variables],
                "starts": self.starts,
                "inputs": hash_files((*prepared.input_files, *self._record.files)),
                "notes": [*prepared.notes, *self._record.notes],
                "warnings": list(prepared.warnings),
                **prepared.facts,
                **facts,
            },
            files=molecule_files(prepared.system, prepared.topology, prepared.positions, prepared.box),
        )

    def _check_timestep(self, prepared: PreparedSystem) -> None:
        masses, timestep = masses_of(prepared.system)[prepared.solute], self._protocol.dynamics.timestep
        lightest = masses[masses > 0].min(initial=np.inf)
        if timestep.value > LONGEST_PLAIN_TIMESTEP and lightest < LIGHTEST_FOR_LONG_STEPS:
            remedy = "" if prepared.as_given else ", or heavier hydrogens with --set system.hydrogen_mass=3Da"
            raise InputError(
                f"{self._protocol.structure.path}: a time step of {timestep} is too long for its atoms of "
                f"{lightest:.3g} Da. Use --set dynamics.timestep=2fs{remedy}."
            )

    def _bind(self, settings: VariableSettings, index: int) -> Variable:
        name = settings.name or " ".join((settings.cv or f"variable {index + 1}").split())[:80]
        if settings.cv is None:
            xml = checked_system_xml((settings.force or "").encode(), Path("its XML"))
            if not isinstance(openmm.XmlSerializer.deserialize(xml), openmm.Force):
                raise InputError("it is not an OpenMM Force.")
            return custom_variable(name, xml, settings.full_period, self.assembly)
        written = parse_variable(settings.cv)
        if written.kind in ("rmsd", "gyration"):
            return shape_variable(
                name, written.kind, written.groups, settings.reference, self.assembly, self._record
            )
        return centroid_variable(
            name, written.kind, written.unit, written.groups, written.axis, self.assembly
        )

    def _input_value(self, variable: Variable) -> float:
        """A force may need the solvent's atoms, so its value has to wait for `finish`."""
        if variable.kind == CUSTOM:
            return 0.0
        positions, box = self.assembly.positions, self.assembly.box
        meter = KernelMeter([variable], box is not None)
        return float(meter.measure(positions, _NO_BOX if box is None else box)[0])


def stiffest_spring(variable: Variable, prepared: PreparedSystem, timestep: float) -> float:
    """The one that the time step resolves well, in kJ/mol per squared unit."""
    masses = masses_of(prepared.system)
    squares = (_measured(variable, prepared, shaken=True)[1] ** 2).sum(axis=1)
    if not (inverse_mass := float(squares[masses > 0] @ (1 / masses[masses > 0]))) > 0:
        raise InputError("it does not change when atoms move.")
    return (_SAFE_PHASE / timestep) ** 2 / inverse_mass


def _measured(variable: Variable, prepared: PreparedSystem, shaken: bool = False) -> tuple[float, Floats]:
    """The value and its gradient. Shaking moves the atoms off a singular point, such as an RMSD of 0."""
    positions = prepared.positions + shaken * np.random.default_rng(0).normal(
        0, 1e-3, prepared.positions.shape
    )
    meter = ReferenceMeter([variable], prepared.masses, prepared.box is not None)
    value = float(meter.measure(positions, _NO_BOX if prepared.box is None else prepared.box)[0])
    if not np.isfinite(value):
        raise InputError("it has no value for the coordinates given.")
    return value, meter.gradients[0]


def _check_in_box(variable: Variable, box: Floats | None) -> None:
    if box is None or variable.kind != "projection":
        return
    if not variable.groups[0]:
        raise InputError("in a periodic box a projection needs two groups, since the whole system can drift.")
    if np.count_nonzero(variable.axis) > 1 or np.count_nonzero(np.abs(box @ variable.axis) > 1e-9) > 1:
        raise InputError(
            "in a periodic box the axis must be z, or x or y if the box is rectangular. "
            "Along any other the value would jump between images."
        )
