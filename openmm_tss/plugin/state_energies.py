"""Reduced potentials of a Context's configuration in many states, from as few evaluations as possible."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from openmm_tss.alchemy.clashes import Ceiling, clash_energy
from openmm_tss.alchemy.window_energies import WindowEnergies
from openmm_tss.arrays import Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.kernels.direct_space.soft_core import ELECTROSTATICS, SOFTNESS, STERICS
from openmm_tss.kernels.reading import NotCoveredError
from openmm_tss.molecules.system.plain import number, plain
from openmm_tss.plugin.context_states import ContextStates
from openmm_tss.plugin.cpu_kernels import original_system
from openmm_tss.plugin.force_groups import changing_groups, group_mask
from openmm_tss.plugin.states import varies

# Potential energies in kJ/mol at some states, up to a constant, given positions and box. +inf is allowed.
Batch = Callable[[Floats, Floats, int, Ints], Floats]
# A shortcut may miss direct evaluation by so many kT, plus what single precision loses of the energy.
_TOLERANCE, _ROUNDING = 0.005, 1e-6


class _Term(NamedTuple):
    """Force groups that are evaluated together, and their factor in each state's reduced potential."""

    mask: int
    factors: Floats


class _Plan(NamedTuple):
    """The energies wanted are `matrix` times those of the `evaluated` states."""

    evaluated: Ints
    matrix: Floats


class StateEnergies:
    """`linear` names parameters in which the energy is jointly linear; `batch` replaces the Context."""

    def __init__(
        self, states: ContextStates, linear: Collection[str] = (), batch: Batch | None = None
    ) -> None:
        if unknown := [name for name in linear if name not in states.parameters]:
            raise InputError(
                f"{unknown[0]!r} is declared linear, but is not a parameter that the states set."
            )
        self._states, self._context = states, states.context
        self._linear, self._batch = [name for name in states.changing if name in linear], batch
        read = [name for name in states.changing if changing_groups(states.system, [name])]
        self._columns = {name: states.parameters[name] for name in read}
        groups = changing_groups(states.system, read)
        self._changing = self._terms(states.group_weights.keys() & groups)
        self._fixed = [
            term for term in self._terms(states.group_weights.keys() - groups) if varies(term.factors)
        ]
        self._plans: dict[bytes, _Plan] = {}

    def __call__(self, current: int, wanted: Ints) -> Floats:
        """In kT, up to a constant. The Context must be in the state `current`, and is left in it."""
        potentials = self._work(wanted) + self._changing_part(current, wanted)
        for term in self._fixed:
            potentials += _times(term.factors[wanted], self._energy(term))
        return potentials

    def check(self, current: int, wanted: Ints) -> None:
        """Compare each shortcut with direct evaluation. A batch that disagrees is given up."""
        own = wanted.tolist().index(current)
        if self._batch or self._linear:
            direct, sizes = self._direct(self._changing, current, wanted)
            found = self._changing_part(current, wanted)
            # A batch may give a clash no weight at all.
            direct[np.isposinf(found) & (direct > direct[own])] = np.inf
            if miss := self._miss(found, direct, _ROUNDING * sizes, wanted, own):
                if not self._batch:
                    raise InputError(
                        f"The energy is not linear in {' and '.join(self._linear)}, as was declared: {miss}. "
                        "Leave out `linear`."
                    )
                self._batch = None
        direct, sizes = self._direct(self._terms(self._states.group_weights), current, wanted)
        found = self(current, wanted) - self._work(wanted)
        direct[np.isposinf(found) & (direct > direct[own])] = np.inf
        if miss := self._miss(found, direct, 10 * _ROUNDING * sizes, wanted, own):
            raise InputError(
                f"The force groups that read the states' parameters do not explain the energy: {miss}. "
                "Assign force groups before making the Simulation."
            )

    def check_against(self, found: Floats, current: int, wanted: Ints) -> str | None:
        """A clause saying where reduced potentials from elsewhere disagree with these."""
        sizes = self._direct(self._terms(self._states.group_weights), current, np.array([current]))[1]
        own = wanted.tolist().index(current)
        return self._miss(found, self(current, wanted), 10 * _ROUNDING * sizes, wanted, own)

    def _terms(self, groups: Collection[int]) -> list[_Term]:
        weights, alike = self._states.group_weights, {}  # type: ignore[var-annotated]
        for group in sorted(groups):
            alike.setdefault(weights[group].tobytes(), []).append(group)
        beta = self._states.inverse_temperatures
        return [_Term(group_mask(each), beta * weights[each[0]]) for each in alike.values()]

    def _work(self, wanted: Ints) -> Floats:
        if self._states.work is None:
            return np.zeros(len(wanted))
        a, b, c = plain(self._context.getState().getPeriodicBoxVectors(asNumpy=True)).diagonal()
        return np.asarray(self._states.work[wanted] @ (a * b * c, a * b))

    def _changing_part(self, current: int, wanted: Ints) -> Floats:
        if not self._changing:
            return np.zeros(len(wanted))
        if self._batch:
            return self._batched(self._batch, current, wanted)
        if (key := wanted.tobytes()) not in self._plans:
            self._plans[key] = self._plan(wanted)
        evaluated, matrix = self._plans[key]
        energies = self._evaluate(self._changing, current, evaluated)
        if np.isfinite(energies).all():
            energies = matrix @ energies
        elif len(evaluated) < len(wanted):
            energies = self._evaluate(self._changing, current, wanted)
        return _reduced(self._changing, wanted, energies)

    def _batched(self, batch: Batch, current: int, wanted: Ints) -> Floats:
        state, (term,) = self._context.getState(positions=True), self._changing
        positions, box = state.getPositions(asNumpy=True), state.getPeriodicBoxVectors(asNumpy=True)
        energies = batch(np.asarray(plain(positions)), np.array(plain(box), np.float64), current, wanted)
        if varies(term.factors):
            energies += self._energy(term) - energies[wanted.tolist().index(current)]
        return term.factors[wanted] * energies

    def _plan(self, wanted: Ints) -> _Plan:
        """Among states that differ in linear parameters alone, a few span the rest."""
        ones = np.ones(len(wanted))
        others = [column[wanted] for name, column in self._columns.items() if name not in self._linear]
        families = np.unique(np.column_stack([ones, *others]), axis=0, return_inverse=True)[1].ravel()
        linear = [self._states.parameters[name][wanted] for name in self._linear]
        design = np.column_stack([ones, *((each - each.mean()) / (np.ptp(each) or 1) for each in linear)])
        matrix = np.zeros((len(wanted), len(wanted)))
        for family in range(families.max() + 1):
            members = np.flatnonzero(families == family)
            rows = design[members]
            basis = qr(rows.T, mode="r", pivoting=True)[1][: np.linalg.matrix_rank(rows)]
            matrix[np.ix_(members, members[basis])] = rows @ np.linalg.pinv(rows[basis])
        needed = matrix.any(axis=0)
        return _Plan(wanted[needed], matrix[:, needed])

    def _direct(self, terms: list[_Term], current: int, wanted: Ints) -> tuple[Floats, Floats]:
        """Reduced potentials with no shortcut, and the size of what was summed for each."""
        energies = self._evaluate(terms, current, wanted)
        return _reduced(terms, wanted, energies), np.abs(_reduced(terms, wanted, np.abs(energies)))

    def _evaluate(self, terms: list[_Term], current: int, states: Ints) -> Floats:
        energies = np.empty((len(states), len(terms)))
        try:
            for row, state in zip(energies, states.tolist(), strict=True):
                self._set_parameters(state)
                row[:] = [self._energy(term) for term in terms]
        finally:
            self._set_parameters(current)
        return energies

    def _set_parameters(self, state: int) -> None:
        for name, column in self._columns.items():
            self._context.setParameter(name, column.item(state))

    def _energy(self, term: _Term) -> float:
        return number(self._context.getState(energy=True, groups=term.mask).getPotentialEnergy())

    def _miss(self, found: Floats, direct: Floats, rounding: Floats, wanted: Ints, own: int) -> str | None:
        with np.errstate(invalid="ignore"):
            found, direct = found - found[own], direct - direct[own]
            allowed = _TOLERANCE + rounding + 100 * _ROUNDING * np.abs(direct)
            wrong = (np.abs(found - direct) > allowed) | (np.isfinite(found) & ~np.isfinite(direct))
        if not wrong.any():
            return None
        place = int(wrong.argmax())
        return (
            f"{self._states.table.describe(wanted[place])} lies {direct[place]:.6g} kT above "
            f"state {wanted[own]}, not {found[place]:.6g} kT"
        )


def decoupling_batch(states: ContextStates) -> Batch | None:
    """Batched energies if the states move along `decouple`. `StateEnergies.check` has the last word."""
    system, names = original_system(states.system), {ELECTROSTATICS, STERICS}
    read = {name for name in states.changing if changing_groups(system, [name])}
    known = states.constants.keys() | states.parameters.keys()
    whole = changing_groups(states.system, names) <= states.group_weights.keys()
    if not (read and read <= names and names | {SOFTNESS} <= known and whole) or states.table.group_weights:
        return None
    rungs = [
        states.constants | {name: column.item(state) for name, column in states.parameters.items()}
        for state in range(states.table.size)
    ]
    try:
        energies = WindowEnergies(system, rungs)
    except NotCoveredError:
        return None
    excess = clash_energy(energies.soft_core_atoms) / states.inverse_temperatures.min()
    return lambda positions, box, own, wanted: energies(positions, box, wanted, Ceiling(excess, own))


def _reduced(terms: list[_Term], wanted: Ints, energies: Floats) -> Floats:
    parts = (_times(term.factors[wanted], column) for term, column in zip(terms, energies.T, strict=True))
    return sum(parts, np.zeros(len(wanted)))


def _times(factors: Floats, energies: Floats | float) -> Floats:
    """A group that a state leaves out adds nothing there, even if its energy is infinite."""
    return factors * np.where(factors == 0, 0.0, energies)
