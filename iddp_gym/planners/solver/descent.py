"""The DDP iteration: linearise, backward pass, line search, and the rules for stopping."""

import enum
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from iddp_gym.common import checks
from iddp_gym.common.types import Array
from iddp_gym.costs.cost import BoundCost
from iddp_gym.dynamics.engine.feedback import Feedback
from iddp_gym.dynamics.interface import DERIVATIVES, Dynamics
from iddp_gym.planners.solver.backward_pass import BackwardPass, Step
from iddp_gym.planners.solver.trajectory import Start, Trajectory, roll_out

METHODS = ("ilqr", "ddp")

# Regularisation is counted in units of the cost's own curvature in the controls.
_LEAST_REGULARIZATION = 1e-3
_MOST_REGULARIZATION = 1e12
_EASING, _STIFFENING = 4.0, 10.0  # its factors after a long and after a short step
_LONG_STEP, _SHORT_STEP, _SHORTEST_STEP = 0.5, 0.1, 2.0**-8
_STEP_GROWTH = 4.0  # a line search starts from this many times the last step
_SUFFICIENT_DECREASE = 1e-4
_CRAWL = 10  # iterations over which the cost must fall by the tolerance

P = dict(up=10.0, down=4.0, halvings=8, good=0.5, poor=0.1, grow=4.0, least=1e-3, ratio=0.5)


class Status(enum.StrEnum):
    CONVERGED = "converged: no step is expected to lower the cost by more than the tolerance"
    ITERATION_LIMIT = "stopped at the iteration limit"
    DEADLINE = "stopped at the deadline"
    CALLBACK = "stopped by the callback"
    STALLED = "stalled: the cost has stopped falling, as it does at a change of contact"
    NO_DERIVATIVES = "failed: the dynamics or the cost has no finite derivatives along the plan"
    DIVERGED = (
        "diverged: under the guess the dynamics blew up, a root solve failed, or the cost was not "
        "finite; the plan holds the steps before that"
    )


class Iteration(NamedTuple):
    """One iteration's cost after its step; the step length is zero if none was taken."""

    cost: float
    step_length: float
    regularization: float
    gradient: float  # before the step: the largest ∂cost/∂u that no limit holds back


@dataclass
class Candidate:
    """A trajectory under improvement. It is always feasible, and its cost never rises."""

    trajectory: Trajectory
    gains: Array
    regularization: float = 0.0
    status: Status = Status.ITERATION_LIMIT
    history: list[Iteration] = field(default_factory=list)
    step: Step | None = None  # the backward pass about `trajectory`, if it is done

    @property
    def cost(self) -> float:
        return self.trajectory.cost


class Descent:
    """Improves candidates of one horizon. It reuses its arrays, so it serves one thread."""

    def __init__(
        self,
        dynamics: Dynamics,
        cost: BoundCost,
        horizon: int,
        method: str = "ilqr",
        derivatives: str = "inverse",
        tolerance: float = 1e-9,
    ) -> None:
        self._dynamics, self._cost = dynamics, cost
        self._second_order = checks.choice("method", method, METHODS) == "ddp"
        checks.choice("derivatives", derivatives, DERIVATIVES)
        self._tolerance = checks.nonnegative("tolerance", tolerance)
        self._backward = BackwardPass(dynamics, cost, horizon, self._second_order, derivatives)
        self._linearized: Trajectory | None = None
        self._unit = 1.0

    def candidate(self, trajectory: Trajectory, regularization: float = 0.0) -> Candidate:
        gains = np.zeros(self._backward.gain_shape)[: len(trajectory.controls)]
        status = Status.ITERATION_LIMIT if trajectory.cost < math.inf else Status.DIVERGED
        return Candidate(trajectory, gains, regularization, status)

    def improve(
        self,
        candidate: Candidate,
        start: Start,
        iterations: int,
        callback: Callable[[Iteration], Any] | None = None,
        deadline: float = math.inf,
        final_gains: bool = True,
    ) -> None:
        """Go on for at most `iterations`; then, if asked, make the gains the last trajectory's.

        Past the deadline it stops at once, with the gains that produced that trajectory.
        """
        if candidate.status != Status.ITERATION_LIMIT:
            return
        stopped = False
        for remaining in range(iterations, -1 if final_gains else 0, -1):
            if time.perf_counter() >= deadline and candidate.history:
                candidate.status = Status.DEADLINE
            elif not self._prepare_step(candidate):
                candidate.status = Status.NO_DERIVATIVES
            elif self._converged(candidate):
                candidate.status = Status.CONVERGED
            elif self._stalled(candidate):
                candidate.status = Status.STALLED
            elif stopped:
                candidate.status = Status.CALLBACK
            if candidate.status != Status.ITERATION_LIMIT or not remaining:
                return
            self._search_line(candidate, start)
            stopped = callback is not None and bool(callback(candidate.history[-1]))

    def _prepare_step(self, candidate: Candidate) -> bool:
        if candidate.step is not None:
            return True
        if not self._linearize(candidate):
            return False
        while (step := self._backward.solve(candidate.regularization)) is None:
            if candidate.regularization > _MOST_REGULARIZATION * self._unit:
                return False
            self._regularize(candidate, _EASING if self._second_order else _STIFFENING)
        candidate.step, candidate.gains = step, step.gains
        return True

    def _linearize(self, candidate: Candidate) -> bool:
        if self._linearized is not candidate.trajectory:
            done = self._backward.linearize(candidate.trajectory)
            self._linearized = candidate.trajectory if done else None
            self._unit = self._backward.control_curvature() or 1e-3
        return self._linearized is not None

    def _converged(self, candidate: Candidate) -> bool:
        """Judged without regularisation, which makes any step look small."""
        assert candidate.step is not None
        allowed = self._tolerance * candidate.cost
        if candidate.step.expected_decrease(1.0) > allowed:
            return False
        for regularization in (0.0, _LEAST_REGULARIZATION * self._unit):
            if candidate.regularization <= regularization:
                return True
            if self._linearize(candidate) and (step := self._backward.solve(regularization)):
                if step.expected_decrease(1.0) > allowed:
                    return False
                candidate.gains = step.gains
                return True
        return False

    def _stalled(self, candidate: Candidate) -> bool:
        history = candidate.history
        if len(history) <= _CRAWL:
            return False
        return history[-_CRAWL - 1].cost - candidate.cost <= self._tolerance * candidate.cost

    def _search_line(self, candidate: Candidate, start: Start) -> None:
        old, step, regularization = candidate.trajectory, candidate.step, candidate.regularization
        assert step is not None
        feedback = Feedback(old.states, old.controls, step.gains)
        last = candidate.history[-1].step_length if candidate.history else 0.0
        length = min(1.0, _STEP_GROWTH * last) or 1.0
        while length >= _SHORTEST_STEP:
            controls = old.controls + length * step.feedforward
            new = roll_out(self._dynamics, self._cost, start, controls, feedback)
            if old.cost - new.cost > max(
                0.0, _SUFFICIENT_DECREASE * step.expected_decrease(length)
            ):
                candidate.trajectory = new
                break
            length *= 0.5
        else:
            length = 0.0
        candidate.history.append(Iteration(candidate.cost, length, regularization, step.gradient))
        candidate.step = None
        if length >= _LONG_STEP:
            eased = regularization / _EASING
            candidate.regularization = eased if eased >= _LEAST_REGULARIZATION * self._unit else 0.0
        elif length == 0.0:
            candidate.regularization = max(_STIFFENING**2 * regularization, self._unit)
        elif length < _SHORT_STEP:
            self._regularize(candidate, _STIFFENING)

    def _regularize(self, candidate: Candidate, factor: float) -> None:
        candidate.regularization = max(
            factor * candidate.regularization, _LEAST_REGULARIZATION * self._unit
        )
