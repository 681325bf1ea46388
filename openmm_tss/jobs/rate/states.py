"""Walkers' states as rows of one matrix, which crosses between processes far faster than many snapshots."""

import numpy as np

from openmm_tss.arrays import Floats, Ints, Singles, Snapshot

# After the positions, velocities and box. NaN stands for whatever a snapshot lacks.
_SCALARS = ("steps", "volume_step", "volume_attempts")


def packed(snapshot: Snapshot) -> Floats:
    scalars = [snapshot.get(name, np.nan) for name in _SCALARS]
    velocities = snapshot["velocities"] if "velocities" in snapshot else np.nan * snapshot["positions"]
    return np.concatenate([snapshot["positions"], velocities, snapshot["box"], [scalars]]).ravel()


def unpacked(row: Floats) -> Snapshot:
    vectors, atoms = row.reshape(-1, 3), len(row) // 6 - 2
    scalars = {name: value for name, value in zip(_SCALARS, vectors[-1], strict=True) if value == value}
    velocities = {} if np.isnan(vectors[atoms, 0]) else {"velocities": vectors[atoms:-4]}
    return {"positions": vectors[:atoms], "box": vectors[-4:-1], **velocities, **scalars}


def phase_points(rows: Floats) -> Floats:
    """A new array of rows × (positions, velocities) × atoms × 3."""
    return rows[:, :-12].reshape(len(rows), 2, -1, 3).copy()


def with_phase_points(rows: Floats, points: Floats, steps: Ints) -> Floats:
    """The rows after so many more steps, which have led to these points."""
    return np.column_stack(
        [points.reshape(len(rows), -1), rows[:, -12:-3], rows[:, -3] + steps, rows[:, -2:]]
    )


def frames_of(rows: Floats, atoms: list[int]) -> Singles:
    """For each row, the positions of these atoms and then the three box vectors."""
    return rows.reshape(len(rows), -1, 3)[:, [*atoms, -4, -3, -2]].astype(np.float32)
