"""Improves a trajectory: starts the compiled iteration, and does for it what needs Python."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from iddp_gym.dynamics.interface import DERIVATIVES, OPEN_LOOP, Dynamics
from iddp_gym.engine.feedback import Feedback
from iddp_gym.planners.solver.backward_pass import BackwardPass, Step
from iddp_gym.planners.solver.iteration import JUDGE, STRENGTHEN, descend
from iddp_gym.planners.solver.kinks import Kinks
from iddp_gym.planners.solver.lagrangian import Lagrangian
from iddp_gym.planners.solver.pace import Pace
from iddp_gym.planners.solver.saturation import releases
from iddp_gym.planners.solver.status import STATUSES, Iteration, Status
from iddp_gym.planners.solver.trajectory import Start, Trajectory, repriced, roll_out
from iddp_gym.planners.solver.verdict import CRAWL
from iddp_gym.planners.solver.walls import Wall, foresee
from iddp_gym.planners.solver.workspace import (
    AHEAD,
    FRESH,
    HISTORY,
    KEPT,
    NOW,
    REJECTED,
    TRIAL,
    make_workspace,
)
from iddp_gym.support import checks
from iddp_gym.support.threads import side_by_side, usable
from iddp_gym.support.types import Array

METHODS = ("ilqr", "ddp")
# Where nothing collides or has limits, kinks are looked for only after a step this short.
_SUSPICIOUS_STEP = 0.1


@dataclass
class Candidate:
    """A trajectory under improvement. It is always feasible, and its cost never rises."""

    trajectory: Trajectory
    pace: Pace = field(default_factory=Pace)
    gains: Array = field(default_factory=lambda: OPEN_LOOP.gains)  # none before a backward pass
    status: Status = Status.ITERATION_LIMIT
    history: list[Iteration] = field(default_factory=list)
    released: bool = False  # whether the last iteration took controls out of saturation
    prepared: bool = False  # whether the gains are about this very trajectory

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
        self._derivatives = checks.choice("derivatives", derivatives, DERIVATIVES)
        self.tolerance = checks.nonnegative("tolerance", tolerance)
        self._threads, self._thorough = checks.count("threads", threads), thorough
        self._backward = BackwardPass(
            dynamics, cost, horizon, self._second_order, derivatives, threads
        )
        self._kinks, self._walls = Kinks(dynamics, self._backward), list[Wall]()
        self._w = make_workspace(dynamics, self._backward.model, threads)
        self._ticks = cost.stride * np.arange(horizon + 1)
        self._held: Trajectory | None = None  # the one that is NOW in the workspace

    def improve(
        self,
        candidate: Candidate,
        start: Start,
        iterations: int,
        callback: Callable[[Iteration], Any] | None = None,
        late: Callable[[], bool] | None = None,
        final_gains: bool = True,
    ) -> None:
        """Go on for at most `iterations`; then, if asked, make the gains the last trajectory's.

        Once it is `late` it stops, with the gains that produced that trajectory; but it first
        makes one iteration, if the candidate has had none.
        """
        going_on, history = Status.ITERATION_LIMIT, candidate.history
        if candidate.status != going_on and not (final_gains and candidate.prepared):
            return
        self._load(candidate, start)
        end, stopped = len(history) + iterations, False
        at_once = 1 if callback or late else HISTORY
        while candidate.status == going_on:
            count = 0 if stopped else min(at_once, end - len(history))
            if not (count or final_gains):
                break
            if late and late() and history:
                candidate.status = Status.DEADLINE
                break
            self._descend(candidate, count or JUDGE)
            if not count:
                break
            stopped = bool(callback and candidate.status == going_on and callback(history[-1]))
        if stopped and candidate.status == going_on:
            candidate.status = Status.CALLBACK
        # Regularisation shortens steps, but it would also take the strength out of the feedback.
        weakened = self._w.paces[0]["regularization"] or self._kinks.known
        prepared = self._w.progress[0]["prepared"]
        if final_gains and prepared and weakened and not (late and late()):
            descend(self._w, STRENGTHEN)
        self._unload(candidate)

    def _descend(self, candidate: Candidate, count: int) -> None:
        descend(self._w, count)
        status, done = self._w.progress.item()[:2]
        candidate.status = STATUSES[status]
        for n in range(len(candidate.history), done):
            candidate.history.append(Iteration(*self._w.history[n % HISTORY].tolist()))

    def _load(self, candidate: Candidate, start: Start) -> None:
        w, pace, history, self._start = self._w, candidate.pace, candidate.history, start
        linearized = w.progress[0]["linearized"] if self._held is candidate.trajectory else -1
        if self._held is not candidate.trajectory:
            self._store(candidate.trajectory, NOW)
            w.states[TRIAL:, 0], w.previous[0] = start.state, start.previous_control
            np.add(self._ticks, start.step, out=w.clock)
            if w.momentum[0]["pending"]:
                self._store(repriced(self._cost, start, self._path(AHEAD)), AHEAD)
        self._held, w.paces[0] = None, (pace.regularization, pace.reach, pace.unit)
        state = STATUSES.index(candidate.status), len(history), candidate.released
        w.progress[0] = *state, candidate.prepared, False, linearized, candidate.initial_cost
        for n in range(max(0, len(history) - CRAWL - 1), len(history)):
            w.history[n % HISTORY] = history[n]
        tables = self._cost.addresses()
        engine = tables and self.dynamics.addresses(self._derivatives)
        addresses = (*engine, *tables) if engine and tables else (0, 0, 0, 0)
        trials = min(usable(self._threads), len(w.states) - TRIAL)
        manner = self._advised, self._second_order, self._thorough, self.tolerance
        w.setup[0] = id(self), *addresses, trials, *manner

    def _unload(self, candidate: Candidate) -> None:
        w, pace = self._w, candidate.pace
        _, _, candidate.released, candidate.prepared, stepped, _, _ = w.progress.item()
        pace.regularization, pace.reach, pace.unit = w.paces.item(0)
        if w.costs[NOW] != candidate.cost:
            candidate.trajectory = self._path(NOW)
        if stepped:
            candidate.gains = w.gains[KEPT].copy()
        self._held = candidate.trajectory

    @property
    def _advised(self) -> bool:
        return bool(self._second_order or self._kinks.known or self._lagrangian.constraints)

    def _path(self, slot: int) -> Trajectory:
        w, start, done = self._w, self._start, int(self._w.completed[slot])
        states, controls = w.states[slot, : done + 1].copy(), w.controls[slot, :done].copy()
        samples = self._cost.samples(states, controls, start.previous_control, start.step)
        kept = w.accelerations[slot, :done].copy(), samples, w.stage_costs[slot, :, 0].copy()
        return Trajectory(states, controls, *kept, float(w.costs[slot]))

    def _store(self, path: Trajectory, slot: int) -> None:
        w, done = self._w, len(path.controls)
        w.states[slot, : done + 1], w.controls[slot, :done] = path.states, path.controls
        w.accelerations[slot, :done] = path.accelerations
        w.stage_costs[slot, : done + 1, 0] = path.stage_costs
        w.completed[slot], w.costs[slot] = done, path.cost

    def _kept_step(self) -> Step:
        w, n = self._w, self.dynamics.space.tangent_size
        parts = w.feedforward[KEPT], w.gains[KEPT], w.costates[KEPT, :, :n]
        return Step(*parts, *w.totals[KEPT].tolist())

    # The kernel calls the methods below, by name.

    def _roll_out(self, count: int, about: int, step: int) -> int:
        w = self._w
        law = Feedback(w.states[about], w.controls[about], w.gains[step])

        def attempt(slot: int) -> None:
            controls = w.controls[slot]
            self._store(roll_out(self.dynamics, self._cost, self._start, controls, law), slot)

        return len(side_by_side(attempt, range(TRIAL, TRIAL + count), count))

    def _linearize(self, slot: int) -> bool:
        path = self._path(slot)
        done, self._walls = self._backward.linearize(path), self._lagrangian.walls(path)
        if done and self._kinks.known:
            self._kinks.carry_to(path)
            self._w.setup["advised"] = self._advised
        return done

    def _solve(self, regularization: float, share: float, hold: int) -> bool:
        w, sweep = self._w, functools.partial(self._backward.solve, regularization, share)
        step = foresee(self._backward, self._walls, lambda: self._kinks.blend(sweep, bool(hold)))
        if step is not None:
            w.feedforward[FRESH], w.gains[FRESH], w.totals[FRESH] = *step[:2], step[3:]
            w.costates[FRESH, :, : step.costates.shape[1]] = step.costates
        return step is not None

    def _on_a_kink(self) -> bool:
        return self._kinks.active

    def _learn(self, length: float) -> bool:
        """Whether the last trial that was rejected shows a new kink."""
        if not (self.dynamics.constrained or self._kinks.known or length < _SUSPICIOUS_STEP):
            return False
        path = self._path(NOW)
        if learned := self._kinks.learn(path, self._kept_step(), self._path(REJECTED)):
            self._backward.adopt(path)
            self._w.setup["advised"] = True
        return learned

    def _release(self, stuck: int) -> bool:
        """Whether taking controls out of saturation gives a cheaper TRIAL."""
        path, model = self._path(NOW), (self._backward.jacobians, self._kept_step())
        for law in releases(self.dynamics, path, *model, bool(stuck), self._rest):
            new = roll_out(self.dynamics, self._cost, self._start, law.controls, law)
            if path.cost - new.cost > self.tolerance * path.cost:
                self._store(new, TRIAL)
                return True
        return False
