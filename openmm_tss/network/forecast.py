"""The ligands' errors for any spending, and the spending that makes the worst of them least."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import helmert

from openmm_tss.arrays import Floats, Ints
from openmm_tss.network.covariance import laplacian, pair_variances_of, tip_covariance
from openmm_tss.network.cycles import TipGraph

# The mean of this power of the pairs' variances stands in for their largest. A higher one chases noise.
POWER = 8
_ITERATIONS = 40


class Forecast:
    """A leg's variances fall as one over its time. `unit_variances` are those after one unit."""

    def __init__(
        self, count: int, stars: Sequence[int], ligands: Sequence[Ints], unit_variances: Sequence[Floats]
    ) -> None:
        members: dict[int, list[int]] = {}
        for leg, star in enumerate(stars):
            members.setdefault(star, []).append(leg)
        tips = [ligands[legs[0]] for legs in members.values()]
        owners = np.repeat(np.arange(len(tips)), [len(each) for each in tips])
        pieces = TipGraph(count, np.concatenate(tips), owners).pieces
        self.connected = pieces[:, None] == pieces
        self._scale = float(np.median([each.max() for each in unit_variances]))
        # Stars of one shape are handled together.
        shapes: dict[tuple[int, int], list[list[int]]] = {}
        for legs, own in zip(members.values(), tips, strict=True):
            shapes.setdefault((len(legs), len(own)), []).append(legs)
        self._groups = []
        for (_, size), group in shapes.items():
            contrasts = helmert(size)
            units = np.array([[tip_covariance(unit_variances[leg]) for leg in legs] for legs in group])
            own = np.array([ligands[legs[0]] for legs in group])
            places = own[:, :, None] * count + own[:, None, :]
            self._groups.append((np.array(group), places, contrasts, contrasts @ units @ contrasts.T))

    def variances(self, times: Floats) -> Floats:
        """Of every pair of ligands; 0 where they are not connected."""
        return pair_variances_of(self._solve(times)[0]) * self.connected

    def best(self, fill: Callable[[Floats], Floats], wishes: Floats, costs: Floats) -> Floats:
        """The wishes for which `fill`, which makes allowed times of them, gives the least worst variance.

        At the optimum every leg that is free to move gains as much from a second as any other.
        """
        worst, gains = self._assess(times := fill(wishes))
        step = 0.25
        for _ in range(_ITERATIONS):
            trial = times * np.maximum(gains / costs / (gains / costs).max(), 1e-12) ** step
            trial_worst, trial_gains = self._assess(trial_times := fill(trial))
            if trial_worst < worst:
                wishes, times, worst, gains = trial, trial_times, trial_worst, trial_gains
                step = min(1.2 * step, 0.5)
            elif (step := step / 2) < 0.005:
                break
        return wishes

    def _solve(self, times: Floats) -> tuple[Floats, list[Floats]]:
        """The ligands' covariance, and each star's precision between its contrasts and its tips."""
        information, precisions = np.zeros(self.connected.size), []
        for legs, places, contrasts, units in self._groups:
            precision = np.linalg.inv((units / times[legs][:, :, None, None]).sum(axis=1)) @ contrasts
            information += np.bincount(places.ravel(), (contrasts.T @ precision).ravel(), len(information))
            precisions.append(precision)
        # Holding each piece's mean changes no difference within it.
        held = self.connected * np.median(times) / self._scale / len(self.connected)
        return np.linalg.inv(information.reshape(held.shape) + held), precisions

    def _assess(self, times: Floats) -> tuple[float, Floats]:
        """The stand-in for the worst variance, and in proportion how fast each leg's time lowers it."""
        covariance, precisions = self._solve(times)
        variances = pair_variances_of(covariance) * self.connected
        relative = variances / variances.max()
        weights = relative ** (POWER - 1)
        pull, gains = (covariance @ laplacian(weights) @ covariance).ravel(), np.zeros(len(times))
        for (legs, places, _, units), precision in zip(self._groups, precisions, strict=True):
            on_star = precision @ pull[places] @ precision.transpose(0, 2, 1)
            gains[legs] = np.einsum("sab,slab->sl", on_star, units) / times[legs] ** 2
        return float(variances.max() * (weights * relative).sum() ** (1 / POWER)), gains
