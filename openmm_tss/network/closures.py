"""Whether cycles close within their errors, which stars are at fault if not, and by how much."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space, solve_triangular
from scipy.optimize import brentq
from scipy.sparse import csr_array
from scipy.special import fdtrc

from openmm_tss.arrays import Bools, Floats, Ints

FALSE_ALARMS = 0.02
# The degrees of freedom of a closure's variance. It sums several legs', which each have Student's factor.
FREEDOM = 50.0
# A star that explains this much less of χ² than the best one is cleared: a likelihood ratio of 20.
CLEARING_MARGIN = 6.0
# With this part of what the best explains on top, so that noise does not choose between gross faults.
CLEARING_PART = 0.05
# With more faults than these the trouble is general, and the common widening covers it.
MOST_FAULTS = 10


class Fault(NamedTuple):
    """What a bias in one star's tips would explain."""

    star: int
    chi_squared: float
    freedom: int
    variance: float
    """The mean square of that bias, for one tip."""


class Closures:
    """Independent `sums` of the tips' `values` that should be zero. `stars` lists the tips of each."""

    def __init__(self, sums: Floats, values: Floats, covariance: csr_array, stars: list[Ints]) -> None:
        self._sums, self._values, self._covariance, self._stars = sums, values, covariance, stars
        self.freedom = len(sums)
        root = np.linalg.cholesky(sums @ (covariance @ sums.T))
        self.whitened: Floats = solve_triangular(root, sums, lower=True) if self.freedom else sums
        """Sums that are independent, each with unit variance."""
        self.misfits = self.whitened @ values
        self.chi_squared = float(self.misfits @ self.misfits)

    @cached_property
    def faults(self) -> list[Fault]:
        """For each star that a cycle tests."""
        faults = []
        for star, tips in enumerate(self._stars):
            _, sizes, axes = np.linalg.svd(self._sums[:, tips], full_matrices=False)
            if len(tested := axes[sizes > 1e-8]):
                effects = self.whitened[:, tips] @ tested.T
                bias = np.linalg.lstsq(effects, self.misfits, rcond=None)[0]
                explained = float(np.square(effects @ bias).sum())
                faults.append(Fault(star, explained, len(tested), float(np.square(bias).mean())))
        return faults

    @cached_property
    def p_value(self) -> float:
        """From χ², and from the worst star, which χ² alone would lose among many cycles."""
        if not self.freedom:
            return 1.0
        chances = [_chance(each.chi_squared, each.freedom) for each in self.faults]
        tests = min(self.freedom, len(chances) + 1)
        return min(1.0, min(self.freedom, 2) * _chance(self.chi_squared, self.freedom), tests * min(chances))

    @property
    def consistent(self) -> bool:
        return self.p_value >= FALSE_ALARMS

    def without(self, star: int) -> "Closures":
        """The sums that a bias in this star leaves alone."""
        effects = self._sums[:, self._stars[star]]
        axes, sizes, _ = np.linalg.svd(effects, full_matrices=False)
        sums = null_space(axes[:, sizes > 1e-8].T).T @ self._sums
        return Closures(sums, self._values, self._covariance, self._stars)

    def common_variance(self) -> float:
        """Added to every tip, it brings χ² down to its degrees of freedom (Paule and Mandel)."""
        if self.chi_squared <= self.freedom or not self.freedom:
            return 0.0
        axes, sizes, _ = np.linalg.svd(self.whitened, full_matrices=False)
        squares, sizes = np.square(axes.T @ self.misfits), sizes**2
        ample = 2 * (squares / sizes).mean()
        share = brentq(lambda share: (squares / (1 + share * ample * sizes)).mean() - 1, 0.0, 1.0)
        return float(share * ample)

    def blame(self) -> tuple[Floats, Bools]:
        """The variance to add to each tip of each star, and which stars could be at fault.

        The star that explains most is set aside until the rest close. It, and each that would have done
        about as well, gets the variance of the bias that it would need. All stars get the common variance,
        from which only faults that stand out from the rest are left out.
        """
        extra, suspect = np.zeros(len(self._stars)), np.zeros(len(self._stars), dtype=bool)
        if self.consistent:
            return extra, suspect
        rest = ordinary = self
        for _ in range(MOST_FAULTS):
            best = max(rest.faults, key=_merit)
            before, rest = rest, rest.without(best.star)
            scatter = max(1.0, rest.chi_squared / max(rest.freedom, 1))
            least = _merit(best) - CLEARING_MARGIN * scatter - CLEARING_PART * best.chi_squared
            for fault in before.faults:
                if fault is best or (_merit(fault) >= least and fault.chi_squared > 4.0):
                    extra[fault.star], suspect[fault.star] = max(extra[fault.star], fault.variance), True
            if 2 * rest.freedom >= self.freedom:
                chance = fdtrc(best.freedom, rest.freedom, best.chi_squared / best.freedom / scatter)
                if chance * len(before.faults) < FALSE_ALARMS:
                    ordinary = rest
            if rest.consistent:
                break
        else:
            suspect[[f.star for f in rest.faults if _chance(f.chi_squared, f.freedom) < FALSE_ALARMS]] = True
        return np.maximum(extra, ordinary.common_variance()), suspect


def _merit(fault: Fault) -> float:
    """Akaike's: a larger star explains more by chance."""
    return fault.chi_squared - 2 * fault.freedom


def _chance(chi_squared: float, freedom: int) -> float:
    """Of so large a sum of squares, over estimated variances. Cycles share legs, so these pool slowly."""
    return float(fdtrc(freedom, FREEDOM * freedom**0.5, chi_squared / freedom))
