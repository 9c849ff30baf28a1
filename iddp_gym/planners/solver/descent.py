"""The DDP iteration: linearise, backward pass, line search, and the rules for stopping."""

import dataclasses
import functools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from iddp_gym.dynamics.interface import DERIVATIVES, OPEN_LOOP, Dynamics
from iddp_gym.engine.feedback import Feedback
from iddp_gym.planners.solver.backward_pass import BackwardPass, Step
from iddp_gym.planners.solver.kinks import Kinks
from iddp_gym.planners.solver.lagrangian import Lagrangian
from iddp_gym.planners.solver.momentum import Momentum
from iddp_gym.planners.solver.pace import Pace, promising_length
from iddp_gym.planners.solver.saturation import releases
from iddp_gym.planners.solver.status import Iteration, Status
from iddp_gym.planners.solver.trajectory import Start, Trajectory, repriced, roll_out
from iddp_gym.planners.solver.walls import Wall, foresee
from iddp_gym.support import checks
from iddp_gym.support.threads import side_by_side, usable
from iddp_gym.support.types import Array

METHODS = ("ilqr", "ddp")

# The shares of the dynamics' second derivatives that DDP tries, until Q_uu is definite. Each
# gives a mean of Newton's model and Gauss-Newton's, so its step goes downhill.
_SECOND_ORDER_SHARES = (1.0, 0.5, 0.25, 0.125, 0.03)
_SUFFICIENT_DECREASE = 1e-4
_ROUNDING = 1e-24  # of the first cost: what is left where the optimum costs nothing
_RESOLUTION = 1e-15  # of the cost: a smaller gain cannot be seen
_NO_EFFECT = 1e-12  # of the cost, for a unit of a control
_CRAWL = 10  # iterations over which the cost must fall by the tolerance


@dataclass
class Candidate:
    """A trajectory under improvement. It is always feasible, and its cost never rises."""

    trajectory: Trajectory
    pace: Pace = field(default_factory=Pace)
    gains: Array = field(default_factory=lambda: OPEN_LOOP.gains)  # none before a backward pass
    status: Status = Status.ITERATION_LIMIT
    history: list[Iteration] = field(default_factory=list)
    step: Step | None = None  # the backward pass about `trajectory`, if it is done
    released: bool = False  # whether the last iteration took controls out of saturation

    def __post_init__(self) -> None:
        self.initial_cost = self.cost
        if self.cost == math.inf:
            self.status = Status.DIVERGED

    @property
    def cost(self) -> float:
        return self.trajectory.cost

    @property
    def law(self) -> Feedback:
        return Feedback(self.trajectory.states, self.trajectory.controls, self.gains)


class Descent:
    """Improves candidates of one horizon. It reuses its arrays, so it serves one thread.

    A `thorough` one follows kinks and gathers momentum, which pays only over many iterations. It
    remembers both, so it serves one line of trajectories. `rest` holds controls that saturate no
    actuator.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        lagrangian: Lagrangian,
        horizon: int,
        method: str = "ilqr",
        derivatives: str = "inverse",
        tolerance: float = 1e-9,
        threads: int = 1,
        thorough: bool = False,
        rest: Array | None = None,
    ) -> None:
        cost = self._cost = lagrangian.cost
        self.dynamics, self._lagrangian, self._rest = dynamics, lagrangian, rest
        self._second_order = checks.choice("method", method, METHODS) == "ddp"
        checks.choice("derivatives", derivatives, DERIVATIVES)
        self.tolerance = checks.nonnegative("tolerance", tolerance)
        self._threads, self._thorough = checks.count("threads", threads), thorough
        self._backward = BackwardPass(
            dynamics, cost, horizon, self._second_order, derivatives, threads
        )
        self._kinks, self._momentum = Kinks(dynamics, self._backward), Momentum(dynamics, cost)
        self._linearized: Trajectory | None = None
        self._walls: list[Wall] = []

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
                break
            may_step = remaining > 0 and not stopped
            if not (may_step and self._leap(candidate, start)):
                self._iterate(candidate, start, may_step)
            if candidate.status == Status.ITERATION_LIMIT and stopped:
                candidate.status = Status.CALLBACK
            elif candidate.status == Status.ITERATION_LIMIT and may_step and callback:
                stopped = bool(callback(candidate.history[-1]))
        # Regularisation shortens steps, but it would also take the strength out of the feedback.
        if (
            final_gains
            and candidate.step
            and (candidate.pace.regularization or self._kinks.known)
            and time.perf_counter() < deadline
            and self._linearize(candidate)
        ):
            step = self._step(candidate, 0.0, hold=False)[0]
            candidate.gains = (step or candidate.step).gains

    def _iterate(self, candidate: Candidate, start: Start, may_step: bool) -> None:
        """Give the candidate a status that ends it, or else, if allowed, one iteration."""
        if failure := self._prepare_step(candidate):
            candidate.status = failure
            return
        step, regularization = candidate.step, candidate.pace.regularization
        assert step is not None
        verdict, released = self._verdict(candidate, step), None
        if verdict or (may_step and not candidate.released):
            released = self._released(candidate, step, start, stuck=verdict is not None)
        if verdict and not released:
            candidate.status = verdict
        elif may_step:
            length, new = (1.0, released) if released else self._take(candidate, step, start)
            candidate.trajectory, candidate.step, candidate.released = new, None, bool(released)
            candidate.pace = Pace(unit=candidate.pace.unit) if released else candidate.pace
            candidate.history.append(Iteration(new.cost, length, regularization, step.gradient))

    def _prepare_step(self, candidate: Candidate) -> Status | None:
        """Why there is no step, if there is none."""
        if not self._linearize(candidate):
            return Status.NO_DERIVATIVES
        if candidate.step is None:
            found = self._step(candidate, candidate.pace.regularization)
            candidate.step, candidate.pace.regularization = found
            if candidate.step is None:
                finite = all(math.isfinite(part.sum()) for part in self._backward.stages)
                return Status.OVER_REGULARIZED if finite else Status.NO_DERIVATIVES
            candidate.gains = candidate.step.gains
        return None

    def _step(
        self, candidate: Candidate, regularization: float, hold: bool = True
    ) -> tuple[Step | None, float]:
        """The backward pass with this regularisation, or with as much more as makes it definite."""

        def solve(regularization: float, share: float = 0.0) -> Step | None:
            sweep = functools.partial(self._backward.solve, regularization, share)
            return foresee(self._backward, self._walls, lambda: self._kinks.blend(sweep, hold))

        for share in _SECOND_ORDER_SHARES if self._second_order else ():
            if step := solve(regularization, share):
                # Just short of losing definiteness, a step is far too long.
                safer = solve(regularization, 0.5 * share) if share < 1.0 else None
                return safer or step, regularization
        return candidate.pace.least_definite(solve, regularization)

    def _linearize(self, candidate: Candidate) -> bool:
        if self._linearized is not candidate.trajectory:
            done = self._backward.linearize(candidate.trajectory)
            self._linearized = candidate.trajectory if done else None
            candidate.pace.unit = self._backward.unit
            self._walls = self._lagrangian.walls(candidate.trajectory)
            if done and self._kinks.known:
                self._kinks.carry_to(candidate.trajectory)
        return self._linearized is not None

    def _verdict(self, candidate: Candidate, step: Step) -> Status | None:
        """Why to stop here, if there is a reason."""
        allowed = self.tolerance * candidate.cost + _ROUNDING * candidate.initial_cost
        history, expected = candidate.history, step.expected_decrease(1.0)
        if expected <= allowed and self._stationary(candidate, allowed):
            if not history and self._flat(candidate, step):
                return Status.FLAT
            return Status.ON_A_KINK if self._kinks.active else Status.CONVERGED
        failures = sum(iteration.step_length == 0.0 for iteration in history[-_CRAWL:])
        if candidate.pace.regularization and expected <= _RESOLUTION * candidate.cost:
            return Status.LINE_SEARCH_FAILED if failures else Status.OVER_REGULARIZED
        if len(history) <= _CRAWL or history[-_CRAWL - 1].cost - candidate.cost > allowed:
            return None
        if candidate.pace.regularization < history[-_CRAWL].regularization:
            return None  # the steps are still growing
        return Status.LINE_SEARCH_FAILED if 2 * failures > _CRAWL else Status.STALLED

    def _flat(self, candidate: Candidate, step: Step) -> bool:
        """Whether something is left to pay, on which no control has any effect."""
        by_controls = self._backward.jacobians[:, :, self.dynamics.space.tangent_size :]
        effects = np.abs(step.costates[:, None] @ by_controls)
        return bool(
            effects.max(initial=0.0) < _NO_EFFECT * candidate.trajectory.stage_costs[1:].sum()
        )

    def _stationary(self, candidate: Candidate, allowed: float) -> bool:
        """Judged without regularisation, which makes any step look small."""
        if not candidate.pace.regularization:
            return True
        step, needed = self._step(candidate, 0.0, hold=False)
        definite = needed <= candidate.pace.least
        return definite and step is not None and step.expected_decrease(1.0) <= allowed

    def _released(
        self, candidate: Candidate, step: Step, start: Start, stuck: bool
    ) -> Trajectory | None:
        """A cheaper trajectory in which controls have left saturation, if there is one."""
        path, model = candidate.trajectory, (self._backward.jacobians, step)
        for law in releases(self.dynamics, path, *model, stuck, self._rest):
            new = roll_out(self.dynamics, self._cost, start, law.controls, law)
            if path.cost - new.cost > self.tolerance * path.cost:
                return new
        return None

    def _leap(self, candidate: Candidate, start: Start) -> bool:
        """An iteration from where the momentum leads, if that is pending."""
        ahead, self._momentum.ahead = self._momentum.ahead, None
        if ahead is None:
            return False
        trial = Candidate(repriced(self._cost, start, ahead), dataclasses.replace(candidate.pace))
        if self._prepare_step(trial) or trial.step is None:
            return False
        length, new, _ = self._search_line(trial, trial.step, start)
        gain = candidate.cost - new.cost
        if gain > 0.0:
            candidate.trajectory = self._momentum.carry(start, new, trial.gains, length, gain)
            candidate.gains, candidate.step = trial.gains, None
        else:
            self._momentum.carry(start, candidate.trajectory, trial.gains, 0.0, math.inf)
        record = length * (gain > 0.0), trial.pace.regularization, trial.step.gradient
        candidate.history.append(Iteration(candidate.cost, *record))
        return True

    def _take(self, candidate: Candidate, step: Step, start: Start) -> tuple[float, Trajectory]:
        old, pace = candidate.trajectory, candidate.pace
        length, new, rejected = self._search_line(candidate, step, start)
        gain = old.cost - new.cost
        if self._thorough and rejected and self._kinks.learn(old, step, rejected) and length < 0.5:
            pace.reach = 0.5  # the model was at fault, and it has been mended
        else:
            pace.adapt(length, length and promising_length(step, length, gain))
        if self._thorough:
            new = self._momentum.carry(start, new, step.gains, length, gain)
        return length, new

    def _search_line(
        self, candidate: Candidate, step: Step, start: Start
    ) -> tuple[float, Trajectory, Trajectory | None]:
        """The first length that lowers the cost, its trajectory, and the last one rejected.

        Spare threads try the next lengths early.
        """
        old, law, rejected = candidate.trajectory, candidate.law, None
        lengths, width = candidate.pace.lengths(), usable(self._threads)

        def attempt(length: float) -> Trajectory:
            controls = old.controls + length * step.feedforward
            return roll_out(self.dynamics, self._cost, start, controls, law)

        for first in range(0, len(lengths), width):
            batch = lengths[first : first + width]
            for length, new in zip(batch, side_by_side(attempt, batch, width), strict=True):
                enough = _SUFFICIENT_DECREASE * step.expected_decrease(length)
                if old.cost - new.cost > max(0.0, enough):
                    return length, new, rejected
                rejected = new
        return 0.0, old, rejected
