"""Wang-Landau sampling (§6): the states are regions that partition one density q*, so they do not overlap."""

from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from openmm_tss.arrays import Floats, Ints, Snapshot
from openmm_tss.estimators.gaps import name_all
from openmm_tss.sams.gain import Gain, adjust
from openmm_tss.sams.options import GainOptions


class WangLandau:
    """Learns -log of each region's mass under q*, as `free_energies`, by visiting all regions equally.

    Move each walker so as to sample q*(x) exp(free_energies[region of x]), and pass the regions to `update`.
    """

    def __init__(self, n_regions: int, options: GainOptions) -> None:
        if n_regions < 2:
            raise ValueError(f"A partition needs at least two regions, not {n_regions}.")
        self.free_energies = np.zeros(n_regions)
        self.target = np.full(n_regions, 1 / n_regions)
        self.gain = Gain(self.target, options)

    def update(self, regions: Sequence[int]) -> None:
        """Eq. 9."""
        shares = np.zeros(len(self.target))
        for region in regions:
            if not 0 <= region < len(shares):
                raise ValueError(f"There is no region {region}: the regions are 0 to {len(shares) - 1}.")
            shares[region] += 1.0
        adjust(self.free_energies, shares, self.target, self.gain.count(regions))

    def save(self) -> Snapshot:
        return {"free_energies": self.free_energies.copy(), **self.gain.save()}

    def restore(self, snapshot: Snapshot) -> None:
        if (saved := len(snapshot["free_energies"])) != len(self.target):
            raise ValueError(f"The saved sampler has {saved} regions, not {len(self.target)}.")
        self.free_energies = snapshot["free_energies"].copy()
        self.gain.restore(snapshot)


def reweight_regions(
    free_energies: Floats, regions: Ints, potentials: Floats, stratified: bool = True
) -> tuple[Floats, Floats]:
    """The free energies of other states, relative to q*, and weights as states × samples for their means.

    `potentials[k, n]` is -log(q_k / q*) at sample n, which lies in `regions[n]`. Eq. 21 divides by each
    region's own number of samples, and eq. 20, which is unstratified, by the number intended.
    """
    counts = np.bincount(regions, minlength=len(free_energies))
    if (empty := np.flatnonzero(counts == 0)).size:
        raise ValueError(f"There are no samples from {name_all('region', empty)}. Run for longer.")
    if not potentials.min() > -np.inf:
        raise ValueError("A reduced potential is NaN or -inf.")
    masses = -free_energies - logsumexp(-free_energies)
    logs = (masses - np.log(counts if stratified else counts.mean()))[regions] - potentials
    values = -logsumexp(logs, axis=1)
    return values, np.exp(logs + values[:, None])
