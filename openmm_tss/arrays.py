"""Array types, and the flat snapshots of arrays that samples and checkpoints are."""

from collections.abc import Mapping, Sequence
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


def named(part: str, snapshot: Snapshot) -> Snapshot:
    return {f"{part}.{key}": value for key, value in snapshot.items()}


def part_of(checkpoint: Snapshot, part: str) -> Snapshot:
    return {
        key.removeprefix(f"{part}."): value for key, value in checkpoint.items() if key.startswith(f"{part}.")
    }


def stacked(snapshots: Mapping[int, Snapshot]) -> Snapshot:
    """Many small snapshots as a few arrays. Each key lists its owners, since engines differ in their keys."""
    arrays = {}
    for key in sorted({key for snapshot in snapshots.values() for key in snapshot}):
        owners = sorted(number for number, snapshot in snapshots.items() if key in snapshot)
        arrays[key] = np.array([snapshots[number][key] for number in owners])
        arrays[f"{key}.owners"] = np.array(owners)
    return arrays


def unstacked(arrays: Snapshot) -> dict[int, Snapshot]:
    snapshots: dict[int, Snapshot] = {}
    for key in (key for key in arrays if not key.endswith(".owners")):
        for number, value in zip(arrays[f"{key}.owners"].tolist(), arrays[key], strict=True):
            snapshots.setdefault(number, {})[key] = np.asarray(value)
    return snapshots
