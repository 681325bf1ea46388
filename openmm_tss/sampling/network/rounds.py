"""Between rounds: every leg is analysed, and time goes to those that lower the ligands' errors most."""

import logging

import numpy as np

from openmm_tss.network import Leg, allot
from openmm_tss.runs.planning import step_seconds
from openmm_tss.runs.result import Examination
from openmm_tss.sampling.network.analysis import Network, examine, stars_of
from openmm_tss.sampling.star.analysis import UNIT
from openmm_tss.sampling.star.calculation import open_ladder
from openmm_tss.sampling.star.settings import StarProtocol
from openmm_tss.settings.units import KJ_PER_KCAL, in_kt
from openmm_tss.store.manifest import StoredFile
from openmm_tss.store.reader import StoredCalculation

logger = logging.getLogger(__name__)

_PILOT_PER_TIP = 50.0  # ps.
# In s. What the sampler adds to a step, which is most of the cost in vacuum.
_OVERHEAD = 4e-5


class NetworkRounds:
    def __init__(self, protocol: StarProtocol) -> None:
        self._protocol = protocol
        self._examined: dict[int, tuple[StoredFile | None, Examination]] = {}

    def allot(self, stored: list[StoredCalculation]) -> list[int] | None:
        protocol, parts = self._protocol, [self._examine(*each) for each in enumerate(stored)]
        stars, schedule = stars_of(protocol, stored, parts), open_ladder(protocol, stored[0]).schedule
        network = Network(list(dict.fromkeys(name for star in stars for name in star.names)), stars)
        assert protocol.time is not None
        totals, legs, places = [schedule.cycles_for(protocol.time.value)] * 2, [], []
        for index, (each, part) in enumerate(zip(stored, parts, strict=True)):
            star, kind = stars[index // 2], int(each.record.facts["sign"] < 0)
            spent = part.steps // schedule.steps_per_cycle
            if star.failure:
                # Its unfinished piece is kept for another try.
                totals[kind] = max(totals[kind] - max(spent, each.record.allotted or 0), 0)
                continue
            places.append(index)
            legs.append(
                Leg(
                    star=index // 2,
                    kind=kind,
                    ligands=np.array([network.names.index(name) for name in star.names]),
                    spent=spent,
                    pair_variances=part.tables["errors"] ** 2,
                    trusted=all(finding.converged for finding in part.findings),
                    cost=step_seconds(each.record.facts) + _OVERHEAD,
                    pilot=schedule.cycles_for(_PILOT_PER_TIP * len(star.names)),
                )
            )
        errors, kt = network.fit().pair_errors, schedule.dynamics.thermal_energy
        target = in_kt(protocol.target_error, kt) * kt / KJ_PER_KCAL if protocol.target_error else None
        if (wanted := allot(len(network.names), legs, totals, target, errors)) is None:
            return None
        if any(leg.spent for leg in legs):
            worst = f"{errors.max():.2f} {UNIT}" if np.isfinite(errors).all() else "not known yet"
            logger.info(
                "After %.3g ns, %d of %d legs have converged, and the largest error is %s.",
                *(
                    sum(part.simulated_ns for part in parts),
                    sum(leg.trusted for leg in legs),
                    len(legs),
                    worst,
                ),
            )
        cycles = [0] * len(stored)
        for index, leg, total in zip(places, legs, wanted, strict=True):
            cycles[index] = total if total > leg.spent else 0
        return cycles

    def _examine(self, index: int, stored: StoredCalculation) -> Examination:
        """A leg that has not moved is not analysed again."""
        if index not in self._examined or self._examined[index][0] != stored.record.checkpoint:
            self._examined[index] = stored.record.checkpoint, examine(self._protocol, stored)
        return self._examined[index][1]
