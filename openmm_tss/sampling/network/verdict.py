"""Which ligands of a network can be trusted, and what to say of the others."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from openmm_tss.molecules.system.elements import list_some
from openmm_tss.network import NetworkFit
from openmm_tss.runs.result import Examination
from openmm_tss.sampling.star.analysis import UNIT, charge_remarks
from openmm_tss.sampling.star.site import Stay
from openmm_tss.store.reader import StoredCalculation

_MOST_LEGS, _MOST_EDGES = 3, 12


@dataclass(frozen=True, eq=False)
class Star:
    stored: list[StoredCalculation]
    legs: list[Examination]
    whole: Examination
    """Its own answer, as if it were the only star."""

    @property
    def number(self) -> int:
        return int(self.stored[0].record.facts["star"])

    @property
    def names(self) -> list[str]:
        return [state["name"] for state in self.stored[0].record.facts["states"]]

    @property
    def failure(self) -> str | None:
        return next((each.record.failure for each in self.stored if each.record.failure), None)

    @property
    def is_sampled(self) -> bool:
        return all(finding.converged for leg in self.legs for finding in leg.findings)

    def stays(self) -> Iterator[tuple[str, Stay, float]]:
        """Each ligand that was watched, and the radius of its wall."""
        for each, leg in zip(self.stored, self.legs, strict=True):
            for name, stay in zip(self.names, leg.tables["stays"], strict=True):
                if stay:
                    yield name, stay, each.record.facts["site"]["radius"]

    def described(self) -> dict[str, Any]:
        legs = {
            each.record.facts["leg"]: {
                "simulated_ns": leg.simulated_ns,
                "atoms": leg.atoms,
                "converged": all(finding.converged for finding in leg.findings),
                "round_trips": min(finding.diagnostics["round_trips"] for finding in leg.findings),
                "warnings": _remarks(leg),
                "motions": leg.findings[0].diagnostics["motions"],
            }
            for each, leg in zip(self.stored, self.legs, strict=True)
        }
        return {
            "star": self.number,
            "ligands": self.names,
            "core_atoms": self.stored[0].record.facts["core_atoms"],
            "converged": self.is_sampled,
            "failure": self.failure,
            "legs": legs,
            "poses": {name: stay._asdict() for name, stay, _ in self.stays()},
        }


class Verdict:
    """A ligand is trusted if all its stars are, and a chain of such stars leads to it from the first ligand.

    A star that has failed counts for nothing, either way. One that cycles contradict is not trusted.
    """

    def __init__(self, names: list[str], stars: list[Star], fit: NetworkFit) -> None:
        self._names, self._stars, self._fit = names, stars, fit
        suspect = {edge.measurement for edge in fit.edges if edge.suspect}
        self._stays: dict[str, tuple[Stay, float]] = {}
        for name, stay, radius in (each for star in stars if not star.failure for each in star.stays()):
            worst = self._stays.setdefault(name, (stay, radius))[0]
            if (stay.has_left, stay.out_of_pose) > (worst.has_left, worst.out_of_pose):
                self._stays[name] = stay, radius
        # Each star has a wall of its own, so a ligand that meets it is not the same state in two of them.
        self._left = {name for name, (stay, _) in self._stays.items() if stay.has_left}
        linked, self._doubted = np.zeros((len(names), len(names)), bool), np.zeros(len(names), bool)
        for index, star in enumerate(stars):
            if star.failure:
                continue
            if star.is_sampled and index not in suspect and (fit.consistent or suspect):
                staying = [names.index(name) for name in star.names if name not in self._left]
                linked[np.ix_(staying, staying)] = True
            else:
                self._doubted[[names.index(name) for name in star.names]] = True
        self._parts = connected_components(linked, directed=False)[1]

    def trusts(self, ligand: int) -> bool:
        """The first ligand's value is zero by definition, and stands or falls with all the others."""
        if ligand == 0:
            return all(map(self.trusts, range(1, len(self._names))))
        return bool(self._parts[ligand] == self._parts[0] and not self._doubted[ligand])

    def about(self, name: str) -> list[str]:
        unsampled = [str(star.number) for star in self._unsampled() if name in star.names]
        found = [*self._of_site(name), *[f"Not converged: star {', '.join(unsampled)}."] * bool(unsampled)]
        if not found and (index := self._names.index(name)) and not self.trusts(index):
            return [f"Its value against {self._names[0]} rests on a star or a ligand that is in doubt."]
        return found

    def warnings(self) -> list[str]:
        names, stars = self._names, self._stars
        found = [
            f"{_named(star)} failed, and is left out of the fit. {star.failure}"
            for star in stars
            if star.failure
        ]
        apart = [name for name, piece in zip(names, self._fit.pieces, strict=True) if piece]
        if apart and self._fit.edges:
            found.append(f"No star with an estimate joins {list_some(apart)} to {names[0]}, so far.")
        found += [f"{name}: {text}" for name in names for text in self._of_site(name)]
        found += [*self._of_closures(), *self._of_sampling()]
        states = (state for star in stars for state in star.stored[0].record.facts["states"])
        if remarks := [text for state in states for text in charge_remarks(state, in_general=True)]:
            found.append(remarks[0])
        return found

    def _unsampled(self) -> list[Star]:
        return [star for star in self._stars if not star.is_sampled and not star.failure]

    def _of_site(self, name: str) -> list[str]:
        return self._stays[name][0].warnings(self._stays[name][1]) if name in self._stays else []

    def _of_closures(self) -> Iterator[str]:
        fit, names = self._fit, self._names
        if fit.consistent:
            return
        worst = max(fit.cycles, key=lambda cycle: abs(cycle.closure) / (cycle.error or 1e-9))
        edges = sorted(
            (edge for edge in fit.edges if edge.suspect), key=lambda edge: -abs(edge.residual or 0)
        )
        listed = ", ".join(
            f"{names[edge.i]} → {names[edge.j]} (star {self._stars[edge.measurement].number})"
            for edge in edges[:_MOST_EDGES]
        )
        listed += f" and {len(edges) - _MOST_EDGES} more" * (len(edges) > _MOST_EDGES)
        cycle = " → ".join(names[each] for each in (*worst.ligands, worst.ligands[0]))
        yield (
            f"Cycles do not close within their errors: {cycle} adds up to {worst.closure:.2f} ± "
            f"{worst.error:.2f} {UNIT}. The stated errors are widened, by up to {fit.widening:.2f} for an "
            f"edge. Look for a slow motion or a wrong pose in {listed or 'any star'}."
        )

    def _of_sampling(self) -> Iterator[str]:
        """The first doubt about a few legs, and any other remark once."""
        doubts: list[str] = []
        remarks: dict[str, list[str]] = {}
        for star in self._stars:
            for each, leg in zip(star.stored, star.legs, strict=True) if not star.failure else ():
                if doubtful := [finding for finding in leg.findings if not finding.converged]:
                    doubts.append(
                        f"{_named(star)}, {each.record.facts['leg']} leg: {doubtful[0].warnings[0]}"
                    )
                for text in each.record.facts["warnings"] if doubtful else _remarks(leg):
                    remarks.setdefault(text, []).append(leg.name)
        yield from doubts[:_MOST_LEGS]
        if len(doubts) > _MOST_LEGS:
            yield f"{len(doubts) - _MOST_LEGS} more legs have not converged. 'openmm-tss analyze' lists them."
        yield from (
            f"{'; '.join(legs[:_MOST_LEGS])}{' and others' * (len(legs) > _MOST_LEGS)}: {text}"
            for text, legs in remarks.items()
        )


def _named(star: Star) -> str:
    return f"Star {star.number} ({list_some(star.names)})"


def _remarks(leg: Examination) -> list[str]:
    return list(dict.fromkeys(text for finding in leg.findings for text in finding.warnings))
