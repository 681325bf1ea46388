"""The settings of Times Square Sampling, with the paper's defaults (§2.4)."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.errors import require


@dataclass(frozen=True)
class TssOptions:
    visit_control: float = 2.0
    """η (eq. 61): how hard replicas are pushed toward rungs short of visits. 0 turns it off."""
    forget_fraction: float = 0.19
    """α (eq. 74): the share of the run, from its start, that the estimates leave out."""
    epochs: int = 32
    """How many epochs span the history that is kept (eq. 6.5)."""
    moves_per_update: int = 1
    """ν (§2.4): stretches of dynamics, each followed by a rung move, in one cycle."""
    target_density: Literal["metric", "friction", "flat"] | tuple[float, ...] = "metric"
    """γ: by the thermodynamic metric (eq. 5.18), by that and correlation in time, equal, or by weights."""
    target_floor: float = 0.01
    """ε_γ (eq. 58): the least density the metric may give a rung, as a share of the greatest."""
    sampling_floor: float = 0.001
    """ε_π (eq. 63): the share of the target density that visit control may not take away."""
    average_moves: bool = False
    """Feed the on-the-fly estimator the mean of a cycle's ν evaluations, and not its first alone."""
    measure_burn_in: bool = False
    """Let the offline estimate leave out less than α, where the run shows that less will do."""

    def __post_init__(self) -> None:
        require(
            self,
            ("visit_control", 0 <= self.visit_control < math.inf, "zero or positive"),
            ("forget_fraction", 0 <= self.forget_fraction < 1, "at least 0 and below 1"),
            ("epochs", self.epochs >= 2, "at least 2"),
            ("moves_per_update", self.moves_per_update >= 1, "at least 1"),
            (
                "target_density",
                is_density(self.target_density, "metric", "friction", "flat"),
                "'metric', 'friction', 'flat' or positive weights",
            ),
            ("target_floor", 0 < self.target_floor <= 1, "above 0 and at most 1"),
            ("sampling_floor", 0 < self.sampling_floor <= 1, "above 0 and at most 1"),
        )


def is_density(density: str | tuple[float, ...], *names: str) -> bool:
    return density in names if isinstance(density, str) else all(0 < weight < math.inf for weight in density)


def starting_density(n_rungs: int, density: str | tuple[float, ...]) -> Floats:
    if isinstance(density, str):
        return np.full(n_rungs, 1 / n_rungs)
    weights = np.array(density, dtype=np.float64)
    if len(weights) != n_rungs:
        raise ValueError(f"target_density has {len(weights)} weights for {n_rungs} rungs.")
    return weights / weights.sum()
