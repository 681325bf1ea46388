"""How a box is held at its pressure."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

import numpy as np
import openmm

from openmm_tss.arrays import Floats
from openmm_tss.errors import CalculationError, InputError
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.system.bilayer import Slab
from openmm_tss.molecules.system.forces import remove_ensemble_forces

# A box may shrink by this factor at constant pressure.
SHRINKAGE = 1.04
# In the order of the modes of OpenMM's MonteCarloMembraneBarostat, which has no fixed area.
XY_MODES = ("isotropic", "anisotropic", "fixed")
Z_MODES = ("free", "fixed", "constant volume")
_SHAPING = (
    openmm.MonteCarloMembraneBarostat,
    openmm.MonteCarloAnisotropicBarostat,
    openmm.MonteCarloFlexibleBarostat,
)
_XY_WORDS = {
    "isotropic": "x and y scale together",
    "anisotropic": "x and y scale each on its own",
    "fixed": "x and y are fixed",
}
_Z_WORDS = {"free": "z scales on its own", "fixed": "z is fixed", "constant volume": "z keeps the volume"}


@dataclass(frozen=True)
class Membrane:
    """Pressure on a box whose area and height are not tied to each other. The tension is in bar nm."""

    surface_tension: float = 0.0
    xy: str = "isotropic"
    z: str = "free"
    least_widths: Sequence[float] = (0.0, 0.0, 0.0)
    """Along x, y and z, in nm."""
    shapeless: bool = False
    """The box holds only a liquid, to which any shape is as good as another, so moves may be turned back."""

    @property
    def kind(self) -> str:
        return "anisotropic" if self.xy == "anisotropic" else "semi-isotropic"

    def describe(self) -> str:
        tension = f", under a surface tension of {self.surface_tension:g} bar nm"
        return f"{_XY_WORDS[self.xy]} and {_Z_WORDS[self.z]}{tension * bool(self.surface_tension)}"

    def check_room(self, box: Floats) -> None:
        for axis, width, least in zip("xyz", box.diagonal(), self.least_widths, strict=True):
            if width < least:
                raise CalculationError(
                    f"The box has shrunk to {width:.2f} nm along {axis}, and the distances to be sampled "
                    f"need {least:.2f} to stay below half of it. Start a new run from a larger or an "
                    "equilibrated box, or sample a shorter range."
                )


def membrane_of(facts: Mapping[str, Any]) -> Membrane | None:
    """Of a stored calculation. One without the fact is isotropic."""
    return Membrane(**facts["membrane"]) if "membrane" in facts else None


def coupling_sentences(facts: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    """For the methods of a report, from the facts of each calculation."""
    is_isotropic = any(each.get("barostat") == "isotropic" for each in facts)
    if membrane := next(filter(None, map(membrane_of, facts)), None):
        others = ", and isotropic in the other boxes" * is_isotropic
        yield f"Pressure coupling was {membrane.kind} in the supplied box ({membrane.describe()}){others}."
    elif is_isotropic:
        yield "Pressure coupling was isotropic."


def choose_barostat(
    system: openmm.System, slab: Slab | None, wanted: Literal["auto", "isotropic", "membrane"], record: Record
) -> Membrane | None:
    """For a supplied box; None is isotropic. A barostat of the System's that is followed is taken out."""
    own = shaping_barostats(system)
    if wanted == "isotropic":
        if slab and slab.is_bilayer:
            record.warnings.append(
                "The box holds a bilayer, but system.barostat is isotropic, so its area cannot relax apart "
                "from the box's height."
            )
        return None
    membrane, why = Membrane(), "system.barostat asks for it"
    if own and (wanted == "auto" or isinstance(own[0], openmm.MonteCarloMembraneBarostat)):
        membrane, why = _followed(own), f"the input has a {type(own[0]).__name__}"
        for index in reversed(range(system.getNumForces())):
            if isinstance(system.getForce(index), _SHAPING):
                system.removeForce(index)
    elif wanted == "auto" and slab and slab.is_bilayer:
        why = f"the box holds a bilayer of {slab.lipid_count} lipids"
    elif wanted == "auto":
        if slab:
            record.warnings.append(
                "The box holds a slab of molecules that do not face the water as lipids do, so the pressure "
                "is isotropic. If it is a membrane, use --set system.barostat=membrane."
            )
        return None
    if slab and slab.axis != 2 and replace(membrane, z="free") != Membrane(xy="anisotropic"):
        raise InputError(
            f"its {'bilayer' if slab.is_bilayer else 'slab'} lies across {'xy'[slab.axis]}, and "
            "semi-isotropic pressure needs its normal along z. Turn the coordinates and the box, or keep the "
            "box's shape with --set system.barostat=isotropic."
        )
    record.notes.append(f"The pressure is {membrane.kind}, because {why}: {membrane.describe()}.")
    return membrane


def record_barostat(membrane: Membrane | None, record: Record) -> None:
    record.facts["barostat"] = "membrane" if membrane else "isotropic"
    if membrane:
        record.facts["membrane"] = asdict(membrane)
    else:
        record.notes.append("The pressure is isotropic.")


def shaping_barostats(system: openmm.System) -> list[Any]:
    """Those that change the box's shape. A frequency of zero turns one off."""
    return [force for force in system.getForces() if isinstance(force, _SHAPING) and force.getFrequency()]


def drop_ensemble(system: openmm.System, record: Record) -> None:
    """The integration is ours to arrange: its thermostat, its barostat and its force groups."""
    if removed := remove_ensemble_forces(system):
        record.notes.append(f"The input's {' and '.join(removed)} will not be used.")
    for force in system.getForces():
        force.setForceGroup(0)
        if isinstance(force, openmm.NonbondedForce):
            force.setReciprocalSpaceForceGroup(-1)


def _followed(barostats: list[Any]) -> Membrane:
    """The copies of a tiled box each bring the same one."""
    found = set(map(_as_membrane, barostats))
    if len(found) > 1 or None in found:
        kind = type(barostats[0]).__name__
        cause = {
            "MonteCarloAnisotropicBarostat": "has unequal pressures, or scales only one of x and y",
            "MonteCarloFlexibleBarostat": "changes the box's angles",
        }.get(kind, "")
        what = "barostats differ from each other" if len(found) > 1 else f"{kind} {cause}"
        raise InputError(
            f"its {what}, which cannot be followed here. Choose another with --set system.barostat=isotropic"
            + " or --set system.barostat=membrane" * (len(found) == 1)
            + "."
        )
    return found.pop() or Membrane()


def _as_membrane(barostat: Any) -> Membrane | None:
    if isinstance(barostat, openmm.MonteCarloMembraneBarostat):
        tension = barostat.getDefaultSurfaceTension().value_in_unit(openmm.unit.bar * openmm.unit.nanometer)
        return Membrane(tension, XY_MODES[barostat.getXYMode()], Z_MODES[barostat.getZMode()])
    if isinstance(barostat, openmm.MonteCarloFlexibleBarostat):
        return None
    x, y, z = scaled = [barostat.getScaleX(), barostat.getScaleY(), barostat.getScaleZ()]
    pressures = np.array(barostat.getDefaultPressure().value_in_unit(openmm.unit.bar))[scaled]
    if x != y or len(set(pressures.tolist())) != 1:
        return None
    return Membrane(xy="anisotropic" if x else "fixed", z="free" if z else "fixed")
