"""Whether a calculation uses local dynamics. That is decided when it is prepared, and stored."""

from collections.abc import Mapping
from typing import Any

from openmm_tss.arrays import Floats, Ints
from openmm_tss.md.sphere import LocalPlan, free_share, has_room, radius_around
from openmm_tss.molecules.record import Record
from openmm_tss.runs.settings import DynamicsSettings

# Of the atoms. With more of them free, a local step saves too little to make up for what stands still.
_MOST_FREE = 0.15


def plan_local_dynamics(
    settings: DynamicsSettings,
    changing: Ints,
    positions: Floats,
    box: Floats | None,
    cutoff: float,
    record: Record,
    by_default: bool = True,
    moves_ions: bool = False,
    is_equilibrated: bool = False,
) -> None:
    """Adds the fact `local`, or says why not. `changing` holds every atom whose terms depend on the rung."""
    if box is None or not len(changing) or not (by_default if settings.local is None else settings.local):
        return
    radius = settings.local_radius.value if settings.local_radius else radius_around(positions[changing])
    share = free_share(box, radius)
    if not has_room(box, radius, cutoff):
        if settings.local:
            record.notes.append(f"The box has no room for local dynamics within {radius:g} nm.")
    elif moves_ions:
        record.notes.append(
            "Dynamics are global, since the solvent far from the ligand takes up a change of charge."
        )
    elif settings.local or share < _MOST_FREE:
        first = 0 if is_equilibrated else round(settings.equilibration.value / settings.timestep.value)
        record.facts["local"] = {"changing": changing.tolist(), "radius": radius, "first_step": first}
        record.facts["local"]["free_share"] = round(share, 4)
        record.notes.append(
            f"On the CPU kernels, {settings.local_steps} steps move only what is within about {radius:g} nm "
            f"of the changing atoms' centre, and then {settings.global_steps} move everything."
        )


def local_plan(settings: DynamicsSettings, facts: Mapping[str, Any]) -> LocalPlan | None:
    if (local := facts.get("local")) is None:
        return None
    steps = settings.local_steps, settings.global_steps
    return LocalPlan(tuple(local["changing"]), local["radius"], *steps, local["first_step"])
