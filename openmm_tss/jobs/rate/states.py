"""Walkers' states as rows of one matrix, which crosses between processes far faster than many snapshots."""

import numpy as np

from openmm_tss.arrays import Floats, Singles, Snapshot

# After the positions, velocities and box. NaN stands for one that the engine does not keep.
_SCALARS = ("steps", "volume_step", "volume_attempts")


def packed(snapshot: Snapshot) -> Floats:
    scalars = [snapshot.get(name, np.nan) for name in _SCALARS]
    return np.concatenate([snapshot["positions"], snapshot["velocities"], snapshot["box"], [scalars]]).ravel()


def unpacked(row: Floats) -> Snapshot:
    vectors, atoms = row.reshape(-1, 3), len(row) // 6 - 2
    scalars = {name: value for name, value in zip(_SCALARS, vectors[-1], strict=True) if value == value}
    return {"positions": vectors[:atoms], "velocities": vectors[atoms:-4], "box": vectors[-4:-1], **scalars}


def frames_of(rows: Floats, atoms: list[int]) -> Singles:
    """For each row, the positions of these atoms and then the three box vectors."""
    return rows.reshape(len(rows), -1, 3)[:, [*atoms, -4, -3, -2]].astype(np.float32)
