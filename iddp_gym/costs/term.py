"""What every cost term is: weights, a norm, and a residual with its Jacobian."""

import copy
from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Self

import mujoco
import numpy as np

from iddp_gym.costs.norms import SmoothAbs, add_costs, add_derivatives, add_diagonal_derivatives
from iddp_gym.dynamics.differences import SECOND_STEP, differentiate_rows
from iddp_gym.dynamics.interface import Dynamics
from iddp_gym.dynamics.state_space import StateSpace
from iddp_gym.support import checks
from iddp_gym.support.types import Array, Indices


class Samples(NamedTuple):
    """The points at which costs are charged, one to a row: a trajectory, or a batch."""

    states: Array
    controls: Array
    previous_controls: Array
    steps: Indices  # the clock, for targets and weights that vary


class Term(ABC):
    """Σ wᵢ rᵢ², with no ½ and no timestep.

    Weights and targets are one number, one for each entry of the residual, or a 2-D array with a
    row for each step, whose last row holds beyond its end.

    Derivatives are taken in z = (x, u, previous u). A subclass sets `size` and `columns`, the
    entries of z that its Jacobian covers, in `_attach`.
    """

    default_name: str
    linear = True  # whether the Jacobian is piecewise constant
    size: int
    columns: Indices
    _space: StateSpace
    _weights: Array
    _width: float

    def __init__(self, weights: Any, norm: SmoothAbs | None, name: str | None) -> None:
        if norm is not None and not isinstance(norm, SmoothAbs):
            raise ValueError(f"norm must be None (the square) or SmoothAbs(width), got {norm!r}")
        self.weights = checks.nonnegative_array("weights", weights)
        self.norm, self.name = norm, name or self.default_name

    def scaled(self, factor: float) -> Self:
        """A copy with its weights multiplied by `factor`."""
        term = copy.copy(self)
        term.weights = np.asarray(self.weights * checks.nonnegative("factor", factor))
        return term

    def bind(self, dynamics: Dynamics) -> Self:
        """A copy that is checked against a system."""
        bound = copy.copy(self)
        bound._space = dynamics.space
        bound._attach(dynamics)
        bound._weights = bound._table("weights", self.weights, bound.size)
        bound._width = 0.0 if self.norm is None else float(self.norm.width)
        return bound

    @abstractmethod
    def _attach(self, dynamics: Dynamics) -> None: ...

    @abstractmethod
    def residuals(self, samples: Samples) -> Array:
        """A new array of shape (rows, size)."""

    def jacobians(self, samples: Samples) -> Array | None:
        """(rows or 1, size, columns), or None for the identity."""
        return None

    def add_costs(self, samples: Samples, costs: Array) -> None:
        add_costs(self.residuals(samples), at_steps(self._weights, samples), self._width, costs)

    def add_derivatives(
        self, samples: Samples, gradients: Array, hessians: Array, exact: bool
    ) -> None:
        """Gauss-Newton derivatives; if `exact`, with the residual's own curvature too."""
        residuals, jacobians = self.residuals(samples), self.jacobians(samples)
        rest = self.columns, at_steps(self._weights, samples), self._width, gradients, hessians
        if jacobians is None:
            add_diagonal_derivatives(residuals, *rest)
            return
        add_derivatives(residuals, jacobians, *rest)
        if exact and not self.linear:
            self._add_curvature(samples, residuals, hessians)

    def _add_curvature(self, samples: Samples, slopes: Array, hessians: Array) -> None:
        def pulled(states: Array, controls: Array) -> Array:
            jacobians = self.jacobians(samples._replace(states=states, controls=controls))
            return np.einsum("ki,kij->kj", slopes, np.asarray(jacobians))

        raw = differentiate_rows(pulled, self._space, samples.states, samples.controls, SECOND_STEP)
        raw = raw[:, self.columns]
        # Symmetrising also removes what a turning tangent space adds to the differences.
        hessians[:, self.columns[:, None], self.columns] += 0.5 * (raw + raw.swapaxes(1, 2))

    def _table(self, name: str, values: Array, size: int) -> Array:
        if (
            values.ndim > 2
            or values.shape[-1:] not in ((), (1,), (size,))
            or not len(np.atleast_2d(values))
        ):
            raise ValueError(
                f"{type(self).__name__}'s {name} must be one number, {size} numbers, or rows of "
                f"them; got shape {values.shape}"
            )
        rows = np.atleast_2d(values)
        return np.array(np.broadcast_to(rows, (len(rows), size)), order="C")

    def _robot(self, dynamics: Dynamics) -> mujoco.MjModel:
        if dynamics.mujoco is None:
            raise ValueError(
                f"{type(self).__name__} names parts of a robot, but this system is none"
            )
        return dynamics.mujoco


def at_steps(table: Array, samples: Samples) -> Array:
    return table if len(table) == 1 else table[np.minimum(samples.steps, len(table) - 1)]
