"""The DDP iteration: linearise, backward pass, line search, and the rules for stopping."""

import enum
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from iddp_gym.costs.cost import BoundCost
from iddp_gym.dynamics.interface import DERIVATIVES, OPEN_LOOP, Dynamics
from iddp_gym.engine.feedback import Feedback
from iddp_gym.planners.solver.backward_pass import BackwardPass, Step
from iddp_gym.planners.solver.trajectory import Start, Trajectory, roll_out
from iddp_gym.support import checks
from iddp_gym.support.threads import side_by_side, usable
from iddp_gym.support.types import Array

METHODS = ("ilqr", "ddp")

# Regularisation is counted in units of the cost's own curvature in the controls.
_LEAST_REGULARIZATION = 1e-3
_MOST_REGULARIZATION = 1e12
_EASING, _STIFFENING = 4.0, 10.0  # its factors after a long and after a short step
_LONG_STEP, _SHORT_STEP, _SHORTEST_STEP = 0.5, 0.03, 2.0**-8
_STEP_GROWTH = 4.0  # a line search starts from this many times the last step
_SUFFICIENT_DECREASE = 1e-4
_ROUNDING = 1e-24  # of the first cost: what is left where the optimum costs nothing
_CRAWL = 10  # iterations over which the cost must fall by the tolerance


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
    regularization: float = 0.0
    gains: Array = field(default_factory=lambda: OPEN_LOOP.gains)  # none before a backward pass
    status: Status = Status.ITERATION_LIMIT
    unit: float = 1.0  # of regularisation
    history: list[Iteration] = field(default_factory=list)
    step: Step | None = None  # the backward pass about `trajectory`, if it is done

    def __post_init__(self) -> None:
        self.initial_cost = self.cost
        if self.cost == math.inf:
            self.status = Status.DIVERGED

    @property
    def cost(self) -> float:
        return self.trajectory.cost

    def raised(self, regularization: float, factor: float) -> float:
        return max(factor * regularization, _LEAST_REGULARIZATION * self.unit)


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
        threads: int = 1,
    ) -> None:
        self._dynamics, self._cost = dynamics, cost
        self._second_order = checks.choice("method", method, METHODS) == "ddp"
        checks.choice("derivatives", derivatives, DERIVATIVES)
        self._tolerance = checks.nonnegative("tolerance", tolerance)
        self._threads = checks.count("threads", threads)
        self._backward = BackwardPass(
            dynamics, cost, horizon, self._second_order, derivatives, threads
        )
        self._linearized: Trajectory | None = None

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
        stopped = False
        for remaining in range(iterations, -1 if final_gains else 0, -1):
            if candidate.status != Status.ITERATION_LIMIT:
                break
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
            elif remaining:
                self._search_line(candidate, start)
                stopped = callback is not None and bool(callback(candidate.history[-1]))
        # Regularisation shortens steps, but it would also take the strength out of the feedback.
        if (
            final_gains
            and candidate.step
            and candidate.regularization
            and time.perf_counter() < deadline
        ):
            step = self._least_regularized_step(candidate, 0.0)[0]
            candidate.gains = (step or candidate.step).gains

    def _prepare_step(self, candidate: Candidate) -> bool:
        if candidate.step is None:
            found = self._least_regularized_step(candidate, candidate.regularization)
            candidate.step, candidate.regularization = found
            candidate.gains = candidate.step.gains if candidate.step else candidate.gains
        return candidate.step is not None

    def _least_regularized_step(
        self, candidate: Candidate, regularization: float
    ) -> tuple[Step | None, float]:
        """The backward pass with this regularisation, or with as much more as makes it definite.

        Where the dynamics' second derivatives make it indefinite, this iteration does without
        them. Regularising them away instead leaves steps so short that the solve crawls.
        """
        if not self._linearize(candidate):
            return None, regularization
        if self._second_order and (step := self._backward.solve(regularization, second_order=True)):
            return step, regularization
        while (step := self._backward.solve(regularization, second_order=False)) is None:
            if regularization > _MOST_REGULARIZATION * candidate.unit:
                break
            regularization = candidate.raised(regularization, _EASING)
        return step, regularization

    def _linearize(self, candidate: Candidate) -> bool:
        if self._linearized is not candidate.trajectory:
            done = self._backward.linearize(candidate.trajectory)
            self._linearized = candidate.trajectory if done else None
            candidate.unit = self._backward.control_curvature() or 1e-3
        return self._linearized is not None

    def _converged(self, candidate: Candidate) -> bool:
        """Judged without regularisation, which makes any step look small."""
        assert candidate.step is not None
        allowed = self._tolerance * candidate.cost + _ROUNDING * candidate.initial_cost
        if candidate.step.expected_decrease(1.0) > allowed:
            return False
        if not candidate.regularization:
            return True
        step, needed = self._least_regularized_step(candidate, 0.0)
        definite = needed <= _LEAST_REGULARIZATION * candidate.unit
        return definite and step is not None and step.expected_decrease(1.0) <= allowed

    def _stalled(self, candidate: Candidate) -> bool:
        history = candidate.history
        if len(history) <= _CRAWL:
            return False
        return history[-_CRAWL - 1].cost - candidate.cost <= self._tolerance * candidate.cost

    def _search_line(self, candidate: Candidate, start: Start) -> None:
        step, regularization = candidate.step, candidate.regularization
        assert step is not None
        last = candidate.history[-1].step_length if candidate.history else 0.0
        longest = min(1.0, _STEP_GROWTH * last) or 1.0
        length, candidate.trajectory = self._longest_gain(
            candidate.trajectory, step, start, longest
        )
        candidate.history.append(Iteration(candidate.cost, length, regularization, step.gradient))
        candidate.step = None
        if length >= _LONG_STEP:
            eased = regularization / _EASING
            candidate.regularization = (
                eased if eased >= _LEAST_REGULARIZATION * candidate.unit else 0.0
            )
        elif length == 0.0:
            candidate.regularization = max(_STIFFENING**2 * regularization, candidate.unit)
        elif length < _SHORT_STEP:
            candidate.regularization = candidate.raised(regularization, _STIFFENING)

    def _longest_gain(
        self, old: Trajectory, step: Step, start: Start, longest: float
    ) -> tuple[float, Trajectory]:
        """Halves the step until it lowers the cost. Spare threads try the next lengths early."""
        feedback, width = Feedback(old.states, old.controls, step.gains), usable(self._threads)

        def attempt(length: float) -> Trajectory:
            controls = old.controls + length * step.feedforward
            return roll_out(self._dynamics, self._cost, start, controls, feedback)

        while lengths := [longest / 2**n for n in range(width) if longest / 2**n >= _SHORTEST_STEP]:
            for length, new in zip(lengths, side_by_side(attempt, lengths, width), strict=True):
                enough = _SUFFICIENT_DECREASE * step.expected_decrease(length)
                if old.cost - new.cost > max(0.0, enough):
                    return length, new
            longest = lengths[-1] / 2
        return 0.0, old
