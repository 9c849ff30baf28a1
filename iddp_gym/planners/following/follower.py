"""`Follower`: receding-horizon planning whose cost is the distance from a cycle."""

import copy
import functools
from typing import Any, NamedTuple

import numpy as np

from iddp_gym.costs import Bounds, Control, SmoothAbs, State, Term
from iddp_gym.costs.cost import Cost
from iddp_gym.costs.term import Samples
from iddp_gym.engine.feedback import Feedback
from iddp_gym.planners.ddp.extensions.lagrangian import Lagrangian
from iddp_gym.planners.ddp.trajectory import Start
from iddp_gym.planners.following.cost_to_go import CostToGo, roots_of
from iddp_gym.planners.following.ground import Ground
from iddp_gym.planners.following.hinted import HintedReplanner
from iddp_gym.planners.following.ramps import ramped
from iddp_gym.planners.following.settings import Following
from iddp_gym.planners.noise import control_reach
from iddp_gym.planners.plan import plan_of
from iddp_gym.planners.planner import Planned, Replan
from iddp_gym.planners.receding.replanner import Chosen
from iddp_gym.planners.receding.settings import PlannerSettings
from iddp_gym.support.types import Array
from iddp_gym.tasks.task import Task

STATES, CONTROLS = "cycle", "cycle's controls"  # the terms' names
_WEIGHT = 0.1  # of an error of 1 m/s
_NORM = SmoothAbs(1.0)
_FINAL_SECONDS = 0.05
# LQR knows no limits, so it must find the controls dear: the weight on half of their range.
_DEAR = 1.0
_FIRST_ITERATIONS = 10
# The phase jumps to a frame that is nearer than this share of its own frame's distance, less this.
_NEARER, _SLACK = 0.5, 0.02


class OnCycle(NamedTuple):
    """What one of the follower's replans hands to the next."""

    chosen: Chosen
    phase: int  # the cycle's frame at the plan's start
    yaw: float  # by which the cycle is turned


class Follower:
    """Args:
    frames: one lap, without the frame that repeats the first.
    plain: the settings of the task's own planner, whose stride this one keeps.
    """

    def __init__(
        self, task: Task, ground: Ground, frames: Samples, plain: PlannerSettings, own: Following
    ) -> None:
        robot, stride = ground.robot, plain.stride
        model = robot.replace(substeps=robot.substeps * stride)
        horizon = max(2, round(own.horizon / model.dt))
        self.settings = PlannerSettings(
            horizon,
            min(max(1, round(own.replan_every / model.dt)), horizon),
            own.iterations,
            max(own.iterations, _FIRST_ITERATIONS),
            own.rivals,
            own.rivals,
            own.rival_noise,
            good_enough=own.good_enough,
            rescue=own.rescue,
            **{name: getattr(plain, name) for name in ("stride", "deadline", "threads")},
            memory_limit=plain.memory_limit,
        )
        self._ground, self._frames, self._states, self._yaw = ground, frames, frames.states, 0.0
        self._rows = np.arange(len(frames.states) + stride * (horizon + 1)) % len(frames.states)
        weights = _WEIGHT * ground.sizes(own.moment) ** 2
        weights[ground.trunk] *= own.trunk
        weights[ground.travel] = 0.0
        # The speed says little of the phase, since the robot may be well short of it.
        self._of_phase = weights.copy()
        self._of_phase[robot.nv + ground.travel] = 0.0
        weights[robot.nv + ground.travel] *= own.speed
        spinning, reach = ground.spinning.tolist(), control_reach(robot)
        state = State(frames.states[self._rows], weights, spinning, norm=_NORM, name=STATES)
        controls = Control(own.controls / reach**2, frames.controls[self._rows], name=CONTROLS)
        bounds = [_widened(t, task, frames) for t in task.cost.running if isinstance(t, Bounds)]
        final = state.scaled(own.final_weight * _FINAL_SECONDS / robot.dt)
        prices = stride * 0.5 * weights / _NORM.width, stride * _DEAR / reach**2
        self._roots = roots_of(ramped(model, own.ramp), ground, frames, stride, *prices)
        running = [state, controls, *(term.scaled(own.bounds) for term in bounds)]
        cost = Cost(running, [final, CostToGo(state, self._roots, own.cost_to_go)])
        self._lagrangian = Lagrangian(cost, task.constraints, model, stride, 1.0)
        self._replanner = HintedReplanner(model, self._lagrangian, self.settings)

    def replan(
        self, start: Start, old: Planned | None, rng: np.random.Generator
    ) -> tuple[Planned | None, Replan]:
        """`old` is its own last plan, or None if it takes over here."""
        horizon, stride = self.settings.horizon, self.settings.stride
        if old is None:
            self._turn(self._ground.yaw_between(self._frames.states[0], start.state))
            shift, kept, due = horizon, None, None
        else:
            self._turn(old.warm.yaw)
            steps, kept = max(0, start.step - old.step), old.warm.chosen
            shift, due = min(steps // stride, horizon), (old.warm.phase + steps) % len(self._states)
        phase = self._phase(start.state, due)
        rows = self._rows[phase + stride * np.arange(horizon)]
        no_gains = np.zeros((horizon, self._frames.controls.shape[1], len(self._of_phase)))
        lap = Feedback(self._states[rows], self._frames.controls[rows], no_gains)
        self._replanner.hints = [lap] if phase != due else []
        if kept is not None:
            parts = zip(kept.candidate.law, lap, strict=True)
            joined = (np.concatenate([a[shift:horizon], b[horizon - shift :]]) for a, b in parts)
            self._replanner.hints.append(Feedback(*joined))
        # The cost's clock is the cycle's own.
        chosen, record = self._replanner.replan(start._replace(step=phase), rng, kept, shift)
        record = record._replace(step=start.step)
        if chosen is None:
            return None, record
        best = chosen.candidate
        report: dict[str, Any] = {
            "initial_cost": record.cost_before,
            "converged": best.status.converged,
            "status": record.status,
            "history": best.history,
            "violation": chosen.violation.amount,
        }
        plan = functools.partial(plan_of, chosen.dynamics, best.law, chosen.costs, **report)
        warm = OnCycle(chosen, phase, self._yaw)
        return Planned(start.step, best.law, best.law.states, warm, plan, is_exact=True), record

    def _phase(self, x: Array, due: int | None) -> int:
        """That which is due, unless a stumble has left another much nearer."""
        stride, errors = self.settings.stride, self._ground.difference(self._states, x)
        distances = (np.hypot(errors, _NORM.width) - _NORM.width) @ self._of_phase
        nearest = stride * int(distances[::stride].argmin())
        if due is None or distances[nearest] < _NEARER * distances[due] - _SLACK:
            return nearest
        return due

    def _turn(self, yaw: float) -> None:
        if yaw != self._yaw:
            self._states, self._yaw = self._ground.turned(self._frames.states, yaw), yaw
            cost, roots = self._lagrangian.cost, self._roots @ self._ground.turning(-yaw)
            cost.update(STATES, target=self._states[self._rows])
            cost.update(CostToGo.default_name, errors=cost.term(STATES), roots=roots)


def _widened(term: Bounds, task: Task, frames: Samples) -> Term:
    """Just enough that the cycle costs nothing."""
    values, wider = term.of.bind(task.dynamics).residuals(frames), copy.copy(term)
    wider.lower = np.minimum(term.lower, values.min(axis=0))
    wider.upper = np.maximum(term.upper, values.max(axis=0))
    return wider
