"""Array types, and tables of them, shared by every layer."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

# Whatever is checkpointed is a flat mapping of plain arrays, so that it needs no pickle.
Snapshot = dict[str, NDArray[Any]]


def joined_rows(tables: Sequence[Snapshot]) -> Snapshot:
    """Tables with the same columns, one after another."""
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]} if tables else {}
