"""A batch of running episodes: the one implementation behind single and vector environments."""

from typing import Any

import numpy as np
from gymnasium import spaces

from iddp_gym.costs.term import Samples
from iddp_gym.dynamics.errors import SimulationError
from iddp_gym.dynamics.interface import failed_step
from iddp_gym.support import checks
from iddp_gym.support.types import Array
from iddp_gym.tasks.push import check_force
from iddp_gym.tasks.task import Task


class CostError(SimulationError, ValueError):
    """A step's cost is not finite, so the episode cannot go on."""


class EpisodeBatch:
    def __init__(self, task: Task, plant: Task, count: int) -> None:
        self.task, self.plant = task, plant
        dynamics = plant.dynamics
        self.states = np.zeros((count, dynamics.nx))
        self.clocks = np.zeros(count, np.int64)
        self._previous_controls = np.zeros((count, dynamics.nu))
        # One spare row each, for steps taken after the end.
        self._history = np.zeros((count, task.steps + 2, dynamics.nx))
        self._pushes = np.zeros((count, task.steps + 1, dynamics.nv))
        self._rollouts, self._all = dynamics.allocate(count, 1), np.arange(count)

    def spaces(self) -> tuple[Any, Any]:
        """Those of one episode's observations and actions."""
        shape = np.shape(self.task.observe(self.task.draw_start(np.random.default_rng(0))))
        lower, upper = self.task.dynamics.control_range
        return spaces.Box(-np.inf, np.inf, shape, np.float64), spaces.Box(
            lower, upper, dtype=np.float64
        )

    def requested_state(self, options: dict[str, Any] | None) -> Array | None:
        for name in options or ():
            checks.choice("reset option", name, ["state"])
        return self.task.dynamics.space.check("state", options["state"]) if options else None

    def start(self, index: int, rng: np.random.Generator, state: Array | None = None) -> None:
        # The start is drawn even if given, so that a seed always means the same disturbance.
        drawn, pushes = self.plant.draw_start(rng), self.plant.draw_disturbance(rng)
        check_force("the disturbance", pushes)
        self.states[index] = self._history[index, 0] = drawn if state is None else state
        self._pushes[index, :-1], self._previous_controls[index], self.clocks[index] = (
            pushes,
            0.0,
            0,
        )

    def advance(self, actions: Array) -> tuple[Array, dict[str, Array]]:
        """Step every episode; returns the rewards and the arrays for `info`."""
        dynamics, rollouts, steps = self.plant.dynamics, self._rollouts, self.task.steps
        rollouts.states[:, 0], rollouts.controls[:, 0] = self.states, actions
        pushes = self._pushes[self._all, np.minimum(self.clocks, steps)]
        dynamics.simulate(rollouts, applied=pushes)
        if not rollouts.completed.all():
            failed = np.argmin(rollouts.completed)
            raise failed_step(self.states[failed], actions[failed])
        controls = rollouts.controls[:, 0].copy()
        samples = Samples(self.states, controls, self._previous_controls, self.clocks)
        terms = self.task.bound_cost.running_terms(samples)
        info = {f"reward_{name}": -cost for name, cost in terms.items()}
        rewards = sum(info.values(), np.zeros(len(controls)))
        if not np.isfinite(rewards).all():
            failed = np.argmin(np.isfinite(rewards))
            raise CostError(
                f"the cost is not finite at x = {self.states[failed]}, u = {controls[failed]}"
            )
        info["contact_forces"], info["limit_forces"] = dynamics.split_forces(rollouts.forces[:, 0])
        info["applied_force"] = pushes

        self.states, self._previous_controls = rollouts.states[:, 1].copy(), controls
        self.clocks += 1
        self._history[self._all, np.minimum(self.clocks, steps + 1)] = self.states
        return rewards, info

    def observations(self) -> Array:
        if type(self.task).observe is Task.observe:
            return self.task.observe(self.states)
        return np.array([self.task.observe(x) for x in self.states.copy()], np.float64)

    def succeeded(self, index: int) -> bool:
        """The success rule, for a finished episode of a task that has one."""
        assert self.task.success is not None
        verdict = self.task.success(self._history[index, :-1].copy())
        return checks.truth("the result of the success rule", verdict)
