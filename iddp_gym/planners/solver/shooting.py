"""Multiple shooting: from states that need not be reachable, to a rollout.

Every state is a node, with a gap to where the step before it really leads. A step of length α
closes that share of every gap, as in Mastalli et al., "Crocoddyl: An Efficient and Versatile
Framework for Multi-Contact Optimal Control". So a full step leaves a rollout.
"""

import math
from typing import NamedTuple

import numpy as np

from iddp_gym.dynamics.interface import Dynamics, Rollouts
from iddp_gym.engine.feedback import Feedback, close_loop_compiled
from iddp_gym.planners.solver.backward_pass import BackwardPass, Step
from iddp_gym.planners.solver.budget import Budget
from iddp_gym.planners.solver.lagrangian import Lagrangian
from iddp_gym.planners.solver.pace import Pace, adapt, least_definite, shorter
from iddp_gym.planners.solver.status import Iteration
from iddp_gym.planners.solver.trajectory import Start, Trajectory, priced, single_steps
from iddp_gym.planners.solver.walls import foresee
from iddp_gym.support.types import Array

# Closing gaps may raise the cost. A step is taken if the cost passes the model's forecast by less
# than this share of the changes that make up that forecast.
_MISS = 0.5


class _Nodes(NamedTuple):
    path: Trajectory
    steps: Rollouts  # one from each node
    gaps: Array


class Shooting:
    """Gauss-Newton iterations on states and controls that have gaps between them."""

    def __init__(
        self,
        dynamics: Dynamics,
        lagrangian: Lagrangian,
        start: Start,
        states: Array,
        controls: Array,
        derivatives: str,
        pace: Pace,
    ) -> None:
        self._dynamics, self._lagrangian, self._start = dynamics, lagrangian, start
        cost = self._cost = lagrangian.cost
        self._backward = BackwardPass(dynamics, cost, len(controls), False, derivatives)
        states = np.vstack([start.state, states[1:]])
        self._nodes = self._priced(states, single_steps(dynamics, states[:-1], controls))
        self._gains, self._pace = np.zeros(self._backward.gain_shape), pace
        if self._nodes.path.cost == math.inf:
            failed = np.flatnonzero(self._nodes.steps.completed == 0)
            cause = f"no step from its row {failed[0]}" if len(failed) else "no finite cost"
            raise ValueError(f"state_guess cannot be used: there is {cause}")

    def close_gaps(self, budget: Budget) -> Feedback:
        """The law that follows the result. It leaves a quarter of the budget for what follows."""
        spare = budget.left // 4
        while self._nodes.gaps.any() and budget.left > spare and (iteration := self._iterate()):
            budget.record(iteration)
        return self._law

    @property
    def _law(self) -> Feedback:
        return Feedback(self._nodes.path.states, self._nodes.path.controls, self._gains)

    def _iterate(self) -> Iteration | None:
        """None if there is no step to try."""
        old, pace = self._nodes, self._pace
        if not self._backward.linearize_across_gaps(*old):
            return None
        pace.unit, self._walls = self._backward.unit, self._lagrangian.walls(old.path)
        _, pace.regularization = least_definite(Shooting._solve, self, pace, pace.regularization)
        if (step := self._step) is None:
            return None
        self._gains, regularization, taken = step.gains, pace.regularization, pace.reach
        _, slope, curvature = self._backward.forecast(step)
        size = abs(slope) + curvature
        while taken:
            new, change = self._attempt(step, taken), taken * (slope + taken * curvature)
            if new and new.path.cost - old.path.cost <= change + _MISS * taken * size:
                self._nodes = new
                break
            taken = shorter(pace, taken)
        adapt(pace, taken, math.inf)
        return Iteration(self._nodes.path.cost, taken, regularization, step.gradient)

    def _solve(self, regularization: float) -> bool:
        backward = self._backward
        self._step = foresee(backward, self._walls, lambda: backward.solve(regularization))
        return self._step is not None

    def _attempt(self, step: Step, length: float) -> _Nodes | None:
        dynamics, old, space = self._dynamics, self._nodes, self._dynamics.space
        controls, states = old.path.controls + length * step.feedforward, old.path.states.copy()
        steps = dynamics.allocate(len(controls), 1, forces=False)
        law = self._law, space.quaternions, dynamics.control_range
        error = np.zeros(space.tangent_size + dynamics.nu)
        for k in range(len(controls)):
            close_loop_compiled(*law, k, states[k], controls, error)
            steps.states[k, 0], steps.controls[k, 0] = states[k], controls[k]
            dynamics.simulate(Rollouts._make(part[k : k + 1] for part in steps))
            if not steps.completed[k]:
                return None
            states[k + 1] = space.integrate(steps.states[k, 1], (length - 1.0) * old.gaps[k])
        new = self._priced(states, steps)
        # Rounding in a quaternion is no gap.
        return new._replace(gaps=np.zeros_like(new.gaps)) if length == 1.0 else new

    def _priced(self, states: Array, steps: Rollouts) -> _Nodes:
        controls, accelerations = steps.controls[:, 0], steps.accelerations[:, 0]
        path = priced(self._cost, self._start, states, controls, accelerations)
        path.cost = path.cost if steps.completed.all() else math.inf
        return _Nodes(path, steps, self._dynamics.space.difference(steps.states[:, 1], states[1:]))
