"""The local model of a trajectory, and the step and gains that it gives."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from iddp_gym.costs.cost import BoundCost
from iddp_gym.dynamics.interface import NO_HESSIANS, Dynamics
from iddp_gym.planners.solver.box_qp import make_box_qp
from iddp_gym.planners.solver.riccati import make_sweep, sweep_backward
from iddp_gym.planners.solver.trajectory import Trajectory
from iddp_gym.support.threads import side_by_side, usable
from iddp_gym.support.types import Array, Indices

# Second derivatives are held for a window of steps at a time, which bounds their memory.
WINDOW_BYTES = 64e6


class Step(NamedTuple):
    feedforward: Array
    gains: Array
    slope: float
    curvature: float
    gradient: float

    def expected_decrease(self, length: float) -> float:
        return -length * (self.slope + length * self.curvature)


class BackwardPass:
    """Owns the derivatives' arrays for one horizon.

    When the cost uses the previous control, the recursion runs on the wider state (x, previous u).
    """

    def __init__(
        self,
        dynamics: Dynamics,
        cost: BoundCost,
        horizon: int,
        second_order: bool,
        derivatives: str,
        threads: int = 1,
    ) -> None:
        self._dynamics, self._cost, self._derivatives = dynamics, cost, derivatives
        self._threads = threads
        n, nu, memory = dynamics.space.tangent_size, dynamics.nu, cost.memory
        self.gain_shape = horizon, nu, n + memory
        self._jacobians = np.zeros((horizon, n, n + nu))
        self._gradients = np.zeros((horizon + 1, n + nu + memory))
        self._hessians = np.zeros((horizon + 1, n + nu + memory, n + nu + memory))
        self._window, self._tensors = horizon, NO_HESSIANS
        if second_order:
            self._window = min(horizon, max(1, int(WINDOW_BYTES / (8 * n * (n + nu) ** 2))))
            self._tensors = np.zeros((self._window, n + nu, n, n + nu))
        self._columns = np.r_[:n, n + memory : n + memory + nu]
        self._sweep, self._qp = make_sweep(n + memory, nu), make_box_qp(nu)

    def linearize(self, trajectory: Trajectory) -> bool:
        self._trajectory = trajectory
        exact, whole = len(self._tensors) > 0, self._window == len(self._jacobians)

        def differentiate_cost() -> bool:
            self._cost.differentiate(*trajectory.samples, self._gradients, self._hessians, exact)
            return True

        tensors = self._tensors if whole else NO_HESSIANS
        done = self._differentiate(0, len(self._jacobians), tensors, differentiate_cost)
        self._model = self._jacobians, self._gradients, self._hessians
        if self._cost.memory:
            self._model = self._widened()
        return done

    def control_curvature(self) -> float:
        """The size of the cost's own l_uu, on which regularisation is scaled."""
        n, nu = self._dynamics.space.tangent_size, self._dynamics.nu
        return float(self._hessians[0].diagonal()[n : n + nu].sum()) / max(nu, 1)

    def solve(self, regularization: float, second_order: bool) -> Step | None:
        """None if Q_uu + regularization is not positive definite at some step."""
        (F, l_z, l_zz), s = self._model, self._sweep
        horizon, nu, n = self.gain_shape
        s.v[:, 0], s.V[:], s.totals[:] = l_z[-1, :n], l_zz[-1, :n, :n], 0.0
        feedforward, gains = np.empty((horizon, nu)), np.empty(self.gain_shape)
        controls, limits = self._trajectory.controls, self._dynamics.control_range
        window = self._window if second_order else horizon
        for end in range(horizon, 0, -window):
            at = slice(max(0, end - window), end)
            tensors = self._tensors[: (end - at.start) * second_order]
            if window < horizon and not self._differentiate(at.start, end, tensors):
                return None
            model = F[at], tensors, self._columns, l_z[at], l_zz[at], controls[at], limits
            if not sweep_backward(s, self._qp, *model, regularization, feedforward[at], gains[at]):
                return None
        slope, curvature, gradient = s.totals.tolist()
        finite = math.isfinite(slope + curvature + s.V.sum())
        return Step(feedforward, gains, slope, curvature, gradient) if finite else None

    def _differentiate(
        self, first: int, end: int, tensors: Array, *also: Callable[[], bool]
    ) -> bool:
        """The dynamics' derivatives over these steps, with other work `also` beside them."""
        path = self._trajectory

        def differentiate(at: slice) -> bool:
            along = path.states[at.start : at.stop + 1], path.controls[at], path.accelerations[at]
            second = tensors[at.start - first : at.stop - first]
            return self._dynamics.differentiate(
                *along, self._jacobians[at], second, self._derivatives
            )

        # Shares are smaller than a thread's due, so that the one with other work takes fewer.
        size = math.ceil((end - first) / (3 * usable(self._threads) - 2))
        parts = [slice(at, min(at + size, end)) for at in range(first, end, size)]
        works: list[Callable[[], bool]] = [
            *also,
            *(functools.partial(differentiate, at) for at in parts),
        ]
        return all(side_by_side(lambda work: work(), works, self._threads))

    def _widened(self) -> tuple[Array, Array, Array]:
        horizon, nu, wide = self.gain_shape
        n = wide - nu
        jacobians = np.zeros((horizon, wide, wide + nu))
        jacobians[:, :n, self._columns], jacobians[:, n:, wide:] = self._jacobians, np.eye(nu)
        order: Indices = np.r_[:n, wide : wide + nu, n:wide]
        return (
            jacobians,
            self._gradients.take(order, 1),
            self._hessians.take(order, 1).take(order, 2),
        )
