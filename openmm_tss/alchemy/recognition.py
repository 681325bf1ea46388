"""Recognising a decoupling System in a user's Context, to give it batched energies."""

from openmm_tss.alchemy.decoupling import ELECTROSTATICS
from openmm_tss.alchemy.replica import clash_energy
from openmm_tss.alchemy.window_energies import WindowEnergies
from openmm_tss.kernels.reading import NotCoveredError, read_nonbonded
from openmm_tss.kernels.soft_core import SOFTNESS, STERICS
from openmm_tss.md.context_states import ContextStates
from openmm_tss.md.force_groups import changing_groups
from openmm_tss.md.kernel_system import stock_system
from openmm_tss.md.state_energies import Batch


def decoupling_batch(states: ContextStates) -> Batch | None:
    """None unless the states move along the path of `decouple`. `StateEnergies.check` has the last word."""
    system, names = stock_system(states.system), {ELECTROSTATICS, STERICS}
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
        if ELECTROSTATICS not in read_nonbonded(system).charge_offsets:
            return None
        energies = WindowEnergies(system, rungs)
    except NotCoveredError:
        return None
    ceiling = clash_energy(energies) / states.inverse_temperatures.min()
    return lambda positions, box, wanted: energies(positions, box, wanted, ceiling)
