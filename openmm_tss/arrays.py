"""Array types shared by every layer."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

# Whatever is checkpointed is a flat mapping of plain arrays, so that it needs no pickle.
Snapshot = dict[str, NDArray[Any]]
