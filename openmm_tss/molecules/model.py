"""What every reader returns."""

from collections.abc import Callable
from dataclasses import dataclass

import openmm
from openmm import app

from openmm_tss.arrays import Floats, Ints
from openmm_tss.molecules.mixing import Mixing
from openmm_tss.molecules.water import Water


@dataclass
class Model:
    """Parameterised molecules. The topology's bonds are the covalent ones; lengths are in nm."""

    system: openmm.System
    topology: app.Topology
    positions: Floats
    box: Floats | None
    # Set where the files state how their atoms mix with new ones; otherwise it is inferred.
    mixing: Mixing | None = None
    # Set where the reader had to choose the solute itself.
    solute: Ints | None = None
    # Set where the force field brings its own water, which may have pair-specific parameters.
    own_water: Water | None = None
    parameterise: Callable[[app.Topology], openmm.System] | None = None
    # Raises where the files hold parameters for water that added water would not get.
    check_new_water: Callable[[], None] | None = None
