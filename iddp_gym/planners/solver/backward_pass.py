"""The local model of a trajectory, and the step and gains that it gives."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from iddp_gym.costs.cost import BoundCost
from iddp_gym.dynamics.interface import NO_HESSIANS, Dynamics, Rollouts
from iddp_gym.planners.solver.local_model import (
    STATE_SHARE,
    UNIT,
    arrange_compiled,
    make_local_model,
)
from iddp_gym.planners.solver.riccati import (
    Solution,
    Stages,
    predict,
    respond,
    sweep_backward_compiled,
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

    Attributes:
        jacobians: the dynamics' own, ∂x'/∂(x, u).
        stages: what the recursion reads: the arrays of `model`, unless they are amended.
    """

    stages: Stages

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
        self.model = make_local_model(horizon, n, dynamics.control_range, memory)
        self.jacobians = self.model.jacobians
        self._of_cost = self.model.gradients, self.model.hessians
        self._window, self._tensors = horizon, NO_HESSIANS
        if second_order:
            self._window = min(horizon, max(1, int(WINDOW_BYTES / (8 * n * (n + nu) ** 2))))
            self._tensors = np.zeros((self._window, n + nu, n, n + nu))
        self._columns = self.model.places[: n + nu]

    @property
    def unit(self) -> float:
        """Of regularisation."""
        return float(self.model.scales[UNIT])

    def linearize(self, trajectory: Trajectory) -> bool:
        self._trajectory = trajectory
        exact, whole = len(self._tensors) > 0, self._window == len(self.jacobians)

        def differentiate_cost() -> bool:
            self._cost.differentiate(*trajectory.samples, *self._of_cost, exact)
            return True

        tensors = self._tensors if whole else NO_HESSIANS
        done = self._differentiate(slice(0, len(self.jacobians)), tensors, differentiate_cost)
        arrange_compiled(self.model, trajectory.cost)
        self.adopt(trajectory)
        return done

    def linearize_across_gaps(self, nodes: Trajectory, steps: Rollouts, gaps: Array) -> bool:
        """A Gauss-Newton model about `nodes`, from each of which one of `steps` was taken."""
        self._cost.differentiate(*nodes.samples, *self._of_cost, False)
        done = all(map(self.differentiate_step, *steps[:3], self.jacobians))
        arrange_compiled(self.model, nodes.cost)
        self.adopt(nodes, np.pad(gaps, ((0, 0), (0, self._cost.memory))))
        return done

    def adopt(self, trajectory: Trajectory, gaps: Array = _NO_GAPS) -> None:
        """Solve about this trajectory, whose derivatives `model` holds."""
        m = self.model
        self.stages = Stages(m.F, m.l_z, m.l_zz, trajectory.controls, gaps)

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
        return self.model.places[columns]

    def use_jacobians(self, steps: Indices, jacobians: Array) -> None:
        """Put these in the model, in place of the dynamics' own at those steps."""
        if self.stages.F is self.jacobians:
            self.stages = self.stages._replace(F=self.jacobians.copy())
        self.stages.F[np.ix_(steps, np.arange(jacobians.shape[1]), self._columns)] = jacobians

    def solve(self, regularization: float, second_order: float = 0.0) -> Step | None:
        """With this share of the dynamics' second derivatives. None where Q_uu is not definite."""
        m, (horizon, nu, n) = self.model, self.gain_shape
        parts = np.empty((horizon, nu)), np.empty(self.gain_shape), np.empty((horizon, n))
        out, of_states = Solution(*parts, m.factors), regularization * m.scales[STATE_SHARE]
        rest = float(second_order), self._columns, m.control_range, regularization, of_states
        for at, tensors in self._windows() if second_order else [(None, NO_HESSIANS)]:
            stages, rows = self.stages, out
            if at is not None and at != slice(0, horizon):
                with_end = slice(at.start, at.stop + (at.stop == horizon))
                stages = Stages(stages.F[at], *(part[with_end] for part in stages[1:]))
                rows = Solution(*(part[at] for part in out))
            if tensors is None or not sweep_backward_compiled(
                m.sweep, m.qp, stages, tensors, *rest, rows
            ):
                return None
        costates = out.costates[:, : n - self._cost.memory]
        return Step(out.feedforward, out.gains, costates, *m.sweep.totals.tolist())

    def forecast(self, step: Step) -> tuple[Array, float, float]:
        """The model's δz along a step, in the cost's order; and its cost's slope and curvature."""
        changes = np.zeros_like(self.stages.l_z)
        predict(self.stages, step.feedforward, step.gains, changes)
        slope = np.vdot(self.stages.l_z, changes)
        curvature = 0.5 * np.vdot(changes, self.stages.l_zz @ changes[:, :, None])
        return changes[:, self.model.places], float(slope), float(curvature)

    def coupling(self, step: Step, steps: Indices, slopes: Array) -> tuple[Array, Array]:
        """For linear functions slopes[c]·δz[steps[c]], about the step that was solved last.

        Returns their values after the step, and the matrix by which adding them to the cost
        lowers those values.
        """
        wide = np.zeros((len(slopes), self.stages.F.shape[2]))
        wide[:, self._columns] = slopes
        pulls, moves = np.zeros((2, len(steps), *step.feedforward.shape))
        solution = Solution(step.feedforward, step.gains, _NO_GAPS, self.model.factors)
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
