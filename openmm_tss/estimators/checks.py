"""Users' arrays, checked."""

import numpy as np
from numpy.typing import ArrayLike

from openmm_tss.arrays import Floats, Ints
from openmm_tss.errors import InputError


def numbers(name: str, values: ArrayLike) -> Floats:
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries. Remove those samples.")
    try:
        array = np.asarray(values)
        if array.dtype.kind in "biufO":
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be a rectangular array of real numbers.")


def whole_numbers(name: str, values: ArrayLike) -> Ints:
    """A list of counts or indices."""
    array = numbers(name, values)
    if array.ndim != 1:
        raise InputError(f"{name} must have one dimension, not the shape {array.shape}.")
    if (wrong := np.flatnonzero(~((array >= 0) & (array < 2**53) & (array == array.round())))).size:
        raise InputError(f"{name}[{wrong[0]}] is {array[wrong[0]]:g}; it must be a whole number, 0 or more.")
    return array.astype(np.int64)


def potentials(name: str, values: ArrayLike, axes: tuple[str, str]) -> Floats:
    """A table in which +inf is a zero weight."""
    array = numbers(name, values)
    if array.ndim != 2 or array.size == 0:
        raise InputError(f"{name} must be a table of {axes[0]}s × {axes[1]}s, not of shape {array.shape}.")
    if not array.min() > -np.inf:
        row, column = np.argwhere(~(array > -np.inf))[0]
        cause = "NaN" if np.isnan(array[row, column]) else "-inf"
        raise InputError(
            f"{name} is {cause} at {axes[0]} {row}, {axes[1]} {column}. It must be a number, "
            "or +inf where the state forbids the sample."
        )
    return array


def generating_states(values: ArrayLike, n_states: int, n_samples: int) -> Ints:
    states = whole_numbers("generating_states", values)
    if len(states) != n_samples:
        raise InputError(f"generating_states has {len(states)} entries for {n_samples} samples.")
    if states.max() >= n_states:
        raise InputError(f"generating_states names state {states.max()}; the states are 0 to {n_states - 1}.")
    return states


def own_potentials(energies: Floats) -> None:
    if np.isinf(energies).any():
        raise InputError(
            f"Sample {np.isinf(energies).argmax()} has infinite energy in the state it came from."
        )


def mixture_weights(values: ArrayLike, n_states: int) -> Floats:
    weights = numbers("mixture_weights", values)
    if weights.shape != (n_states,):
        raise InputError(f"mixture_weights has the shape {weights.shape}, but there are {n_states} states.")
    if not (weights.min() >= 0 and 0 < weights.sum() < np.inf):
        raise InputError("mixture_weights must be finite, not negative, and not all zero.")
    return weights / weights.sum()
