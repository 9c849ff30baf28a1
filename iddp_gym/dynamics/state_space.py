"""States that may hold quaternions, and the tangent space in which they are differentiated."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from iddp_gym.compiled.jit import kernel
from iddp_gym.compiled.manifold import difference, integrate
from iddp_gym.support import checks
from iddp_gym.support.types import Array, Indices


class StateSpace:
    """Vectors of `size` numbers, with a unit quaternion starting at each index in `quaternions`."""

    def __init__(self, size: int, quaternions: Sequence[int] | Indices = ()) -> None:
        self.size = size
        self.quaternions = np.array(quaternions, np.int64)
        self.tangent_size = size - len(self.quaternions)

    def check(self, name: str, x: Any) -> Array:
        state = checks.array(name, x, (self.size,))
        for at in self.quaternions.tolist():
            if not math.hypot(*state[at : at + 4].tolist()) > 1e-10:
                raise ValueError(
                    f"{name}[{at}:{at + 4}] must be a unit quaternion such as (1, 0, 0, 0), "
                    f"got {state[at : at + 4]}"
                )
        return state

    def position_of(self, tangent_index: int) -> int:
        """Where a tangent coordinate that is not a rotation sits in the state."""
        starts = self.quaternions - np.arange(len(self.quaternions))
        return tangent_index + int((starts < tangent_index).sum())

    def difference(self, end: Array, start: Array) -> Array:
        """end ⊖ start, for two states or row by row."""
        if not len(self.quaternions):
            return np.subtract(end, start)
        out = np.empty((*np.broadcast_shapes(end.shape, start.shape)[:-1], self.tangent_size))
        _difference_rows(self.quaternions, _rows(end), _rows(start), np.atleast_2d(out))
        return out

    def integrate(self, start: Array, change: Array) -> Array:
        """start ⊕ change, for one state or row by row."""
        if not len(self.quaternions):
            return np.add(start, change)
        out = np.empty((*np.broadcast_shapes(start.shape[:-1], change.shape[:-1]), self.size))
        _integrate_rows(self.quaternions, _rows(start), _rows(change), np.atleast_2d(out))
        return out


def _rows(values: Array) -> Array:
    return np.array(values, np.float64, order="C", ndmin=2)


@kernel
def _difference_rows(quaternions: Indices, ends: Array, starts: Array, out: Array) -> None:
    for k in range(len(out)):
        difference(quaternions, ends[k % len(ends)], starts[k % len(starts)], out[k])


@kernel
def _integrate_rows(quaternions: Indices, starts: Array, changes: Array, out: Array) -> None:
    for k in range(len(out)):
        integrate(quaternions, starts[k % len(starts)], changes[k % len(changes)], out[k])
