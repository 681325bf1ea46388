"""Random numbers for rung moves, addressed by position so that a retry or a resume repeats them."""

import numpy as np
from numpy.typing import NDArray

from openmm_tss.arrays import Floats


def stream_keys(seed: int, n_replicas: int) -> NDArray[np.uint64]:
    return np.random.SeedSequence(seed).generate_state(n_replicas, np.uint64).astype(np.uint64)


def uniforms(keys: NDArray[np.uint64], start: int, count: int) -> Floats:
    """Numbers `start` to `start + count` of each key's SplitMix64 stream, as a row in [0, 1) per key."""
    steps = np.arange(start + 1, start + count + 1, dtype=np.uint64)
    bits = keys[:, None] + steps * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
    return ((bits ^ (bits >> 31)) >> 11) * 2.0**-53
