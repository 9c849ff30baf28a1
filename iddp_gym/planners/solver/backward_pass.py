"""The local model of a trajectory, and the step and gains that it gives."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from iddp_gym.costs.cost import BoundCost
from iddp_gym.dynamics.interface import NO_HESSIANS, Dynamics, Rollouts
from iddp_gym.planners.solver.box_qp import make_box_qp
from iddp_gym.planners.solver.riccati import (
    Solution,
    Stages,
    make_sweep,
    predict,
    respond,
    sweep_backward,
)
from iddp_gym.planners.solver.trajectory import Trajectory
from iddp_gym.support.threads import side_by_side, usable
from iddp_gym.support.types import Array, Indices

# Second derivatives are held for a window of steps at a time, which bounds their memory.
WINDOW_BYTES = 64e6
_NO_GAPS = np.zeros((0, 0))


class Step(NamedTuple):
    feedforward: Array
    gains: Array
    costates: Array  # the value's gradient in the state after each step
    slope: float
    curvature: float
    gradient: float

    def expected_decrease(self, length: float) -> float:
        return -length * (self.slope + length * self.curvature)


class BackwardPass:
    """Owns the derivatives' arrays for one horizon.

    When the cost uses the previous control, the recursion runs on the wider state (x, previous u).

    Attributes:
        jacobians: the dynamics' own, ∂x'/∂(x, u).
        stages: the model that the recursion reads.
        unit: the size of the cost's own l_uu, on which regularisation is scaled.
    """

    stages: Stages
    unit: float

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
        self.jacobians = np.zeros((horizon, n, n + nu))
        self._gradients = np.zeros((horizon + 1, n + nu + memory))
        self._hessians = np.zeros((horizon + 1, n + nu + memory, n + nu + memory))
        self._factors = np.zeros((horizon, nu, nu))
        self._window, self._tensors = horizon, NO_HESSIANS
        if second_order:
            self._window = min(horizon, max(1, int(WINDOW_BYTES / (8 * n * (n + nu) ** 2))))
            self._tensors = np.zeros((self._window, n + nu, n, n + nu))
        self._places: Indices = np.r_[:n, n + memory : n + memory + nu, n : n + memory]
        self._columns = self._places[: n + nu]
        self._sweep, self._qp = make_sweep(n + memory, nu), make_box_qp(nu)

    def linearize(self, trajectory: Trajectory) -> bool:
        self._trajectory = trajectory
        exact, whole = len(self._tensors) > 0, self._window == len(self.jacobians)

        def differentiate_cost() -> bool:
            self._cost.differentiate(*trajectory.samples, self._gradients, self._hessians, exact)
            return True

        tensors = self._tensors if whole else NO_HESSIANS
        done = self._differentiate(slice(0, len(self.jacobians)), tensors, differentiate_cost)
        self._set_stages(trajectory, _NO_GAPS)
        return done

    def linearize_across_gaps(self, nodes: Trajectory, steps: Rollouts, gaps: Array) -> bool:
        """A Gauss-Newton model about `nodes`, from each of which one of `steps` was taken."""
        self._cost.differentiate(*nodes.samples, self._gradients, self._hessians, False)
        done = all(map(self.differentiate_step, *steps[:3], self.jacobians))
        self._set_stages(nodes, np.pad(gaps, ((0, 0), (0, self._cost.memory))))
        return done

    def differentiate_step(
        self, states: Array, controls: Array, accelerations: Array, out: Array
    ) -> bool:
        """The Jacobian of a rollout of one step."""
        along = states, controls, accelerations
        return self._dynamics.differentiate(*along, out[None], NO_HESSIANS, self._derivatives)

    @contextlib.contextmanager
    def amended(self) -> Iterator[tuple[Array, Array]]:
        """Yields the model's l_z and l_zz, whose changes hold inside the block."""
        l_z, l_zz = self.stages.l_z, self.stages.l_zz
        self.stages = self.stages._replace(l_z=l_z.copy(), l_zz=l_zz.copy())
        try:
            yield self.stages.l_z, self.stages.l_zz
        finally:
            self.stages = self.stages._replace(l_z=l_z, l_zz=l_zz)

    def places(self, columns: Indices) -> Indices:
        """Where entries of the cost's z = (x, u, previous u) lie in the model's."""
        return self._places[columns]

    def use_jacobians(self, steps: Indices, jacobians: Array) -> None:
        """Put these in the model, in place of the dynamics' own at those steps."""
        if self.stages.F is self.jacobians:
            self.stages = self.stages._replace(F=self.jacobians.copy())
        self.stages.F[np.ix_(steps, np.arange(jacobians.shape[1]), self._columns)] = jacobians

    def solve(self, regularization: float, second_order: float = 0.0) -> Step | None:
        """With this share of the dynamics' second derivatives. None where Q_uu is not definite."""
        stages, s, (horizon, nu, n) = self.stages, self._sweep, self.gain_shape
        s.v[:, 0], s.V[:], s.totals[:] = stages.l_z[-1, :n], stages.l_zz[-1, :n, :n], 0.0
        out = Solution(
            np.empty((horizon, nu)),
            np.empty(self.gain_shape),
            np.empty((horizon, n)),
            self._factors,
        )
        limits, of_states = self._dynamics.control_range, regularization * self._state_share
        rest = float(second_order), self._columns, limits, regularization, of_states
        if second_order:
            definite = all(
                tensors is not None
                and sweep_backward(
                    s,
                    self._qp,
                    Stages(*(part[at] for part in stages)),
                    tensors,
                    *rest,
                    Solution(*(part[at] for part in out)),
                )
                for at, tensors in self._windows()
            )
        else:
            definite = sweep_backward(s, self._qp, stages, NO_HESSIANS, *rest, out)
        slope, bend, gradient = s.totals.tolist()
        if not (definite and math.isfinite(slope + bend + s.V.sum())):
            return None
        costates = out.costates[:, : n - self._cost.memory]
        return Step(out.feedforward, out.gains, costates, slope, bend, gradient)

    def forecast(self, step: Step) -> tuple[Array, float, float]:
        """The model's δz along a step, in the cost's order; and its cost's slope and curvature."""
        changes = np.zeros_like(self.stages.l_z)
        predict(self.stages, step.feedforward, step.gains, changes)
        slope = np.vdot(self.stages.l_z, changes)
        curvature = 0.5 * np.vdot(changes, self.stages.l_zz @ changes[:, :, None])
        return changes[:, self._places], float(slope), float(curvature)

    def coupling(self, step: Step, steps: Indices, slopes: Array) -> tuple[Array, Array]:
        """For linear functions slopes[c]·δz[steps[c]], about the step that was solved last.

        Returns their values after the step, and the matrix by which adding them to the cost
        lowers those values.
        """
        wide = np.zeros((len(slopes), self.stages.F.shape[2]))
        wide[:, self._columns] = slopes
        pulls, moves = np.zeros((2, len(steps), *step.feedforward.shape))
        solution = Solution(step.feedforward, step.gains, _NO_GAPS, self._factors)
        respond(self.stages.F, solution, steps, wide, pulls, moves, np.empty(wide.shape[1]))
        pulls, moves = pulls.reshape(len(steps), -1), moves.reshape(len(steps), -1)
        return pulls @ step.feedforward.ravel(), pulls @ moves.T

    def _windows(self) -> Iterator[tuple[slice, Array | None]]:
        """The dynamics' second derivatives, from the last steps to the first; None on a failure."""
        horizon = len(self.jacobians)
        for end in range(horizon, 0, -self._window):
            at = slice(max(0, end - self._window), end)
            tensors = self._tensors[: end - at.start]
            yield (
                at,
                tensors if self._window == horizon or self._differentiate(at, tensors) else None,
            )

    def _differentiate(self, steps: slice, tensors: Array, *also: Callable[[], bool]) -> bool:
        """The dynamics' derivatives over these steps, with other work `also` beside them."""
        path, first, end = self._trajectory, steps.start, steps.stop

        def differentiate(at: slice) -> bool:
            along = path.states[at.start : at.stop + 1], path.controls[at], path.accelerations[at]
            second = tensors[at.start - first : at.stop - first]
            return self._dynamics.differentiate(
                *along, self.jacobians[at], second, self._derivatives
            )

        # Shares are smaller than a thread's due, so that the one with other work takes fewer.
        size = math.ceil((end - first) / (3 * usable(self._threads) - 2))
        parts = [slice(at, min(at + size, end)) for at in range(first, end, size)]
        works: list[Callable[[], bool]] = [
            *also,
            *(functools.partial(differentiate, at) for at in parts),
        ]
        return all(side_by_side(lambda work: work(), works, self._threads))

    def _set_stages(self, path: Trajectory, gaps: Array) -> None:
        model = self.jacobians, self._gradients, self._hessians
        self.stages = Stages(
            *(self._widened() if self._cost.memory else model), path.controls, gaps
        )
        n, nu = self._dynamics.space.tangent_size, self._dynamics.nu
        self.unit = float(self._hessians[0].diagonal()[n : n + nu].sum()) / max(nu, 1) or 1e-3
        # Most of what the model misses bends with the states, which damping the controls alone
        # cannot restrain in a sensitive system. This scale is free of the controls' units.
        self._state_share = path.cost / len(self.jacobians) / self.unit

    def _widened(self) -> tuple[Array, Array, Array]:
        horizon, nu, wide = self.gain_shape
        n = wide - nu
        jacobians = np.zeros((horizon, wide, wide + nu))
        jacobians[:, :n, self._columns], jacobians[:, n:, wide:] = self.jacobians, np.eye(nu)
        order = self._places  # the swap is its own inverse
        return (
            jacobians,
            self._gradients.take(order, 1),
            self._hessians.take(order, 1).take(order, 2),
        )
