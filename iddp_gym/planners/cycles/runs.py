"""Policies in closed loop on the true dynamics: where starts come from, and how cycles rank."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from iddp_gym.costs.constraints import BoundConstraint
from iddp_gym.costs.cost import BoundCost, Cost
from iddp_gym.costs.term import Samples
from iddp_gym.dynamics.errors import SimulationError
from iddp_gym.motion.motion import Motion
from iddp_gym.planners.control.policy import IDDPPolicy
from iddp_gym.planners.cycles.course import Course
from iddp_gym.support.types import Array
from iddp_gym.tasks.observation import Observation

_FEWEST_STEPS, _FEWEST_SECONDS = 300, 4.0  # of a short run, if the episode is as long
_MOST_STEPS = 2000  # of a whole one
_JITTER = 0.005  # of a start that is always the same


class Run(NamedTuple):
    """`states` has one more row than the others."""

    states: Array
    controls: Array
    rewards: Array
    healthy: Array
    fell: bool

    def expected_return(self, steps: int) -> float:
        """Of an episode that goes on as the last third of this one did."""
        if self.fell:
            return float(self.rewards.sum() + min(self.rewards.min(initial=0.0), 0.0) * steps)
        last = self.rewards[2 * len(self.rewards) // 3 :]
        return float(self.rewards.sum() + last.mean() * (steps - len(self.rewards)))


def play(course: Course, cycle: Motion | None, seed: int, whole: bool) -> Run:
    """An episode or its start, with this cycle or under the plain policy."""
    task, robot, race = course.task, course.ground.robot, course.race
    seen = dataclasses.replace(task, observation=Observation())
    policy = IDDPPolicy(seen, cycle=cycle, following=course.following if cycle else None)
    rng, healthy = np.random.default_rng(seed), [BoundConstraint(c, robot) for c in race.healthy]
    x = task.draw_start(rng)
    if not callable(task.start):
        x = robot.space.integrate(x, rng.uniform(-_JITTER, _JITTER, robot.space.tangent_size))
    policy.reset(seed)
    states, controls, fell = [x], list[Array](), False
    short = max(_FEWEST_STEPS, math.ceil(_FEWEST_SECONDS / robot.dt))
    steps = min(task.steps, max(short, _MOST_STEPS * whole))
    while len(controls) < steps and not fell:
        u = policy(states[-1])
        try:
            states.append(robot.step(states[-1], u))
        except SimulationError:
            fell = True
            break
        controls.append(u)
        fell = race.alive is not None and not _within(healthy, _samples(states[-1:], [u]))[0]
    path, samples = np.array(states), _samples(states[:-1], np.reshape(controls, (-1, robot.nu)))
    costs = BoundCost(Cost(race.terms), robot).running_terms(samples).values()
    moves = np.diff(path[:, course.ground.entries], axis=0) / robot.dt
    speeds = np.linalg.norm(moves, axis=1) if course.ground.turns else moves @ course.ground.forward
    within = _within(healthy, samples)
    pay = np.minimum(race.pay * speeds, abs(race.pay) * race.top_speed if race.pay else 0.0)
    return Run(
        path, samples.controls, (race.alive or 0.0) + pay * within - sum(costs), within, fell
    )


def _samples(states: list[Array], controls: list[Array] | Array) -> Samples:
    rows = np.array(controls)
    clock = np.zeros(len(rows), np.int64)
    return Samples(np.array(states), rows, np.vstack([rows[:1], rows[:-1]]), clock)


def _within(constraints: list[BoundConstraint], samples: Samples) -> Array:
    inside = np.ones(len(samples.states), bool)
    for each in constraints:
        inside &= (np.abs(each.excess(each.term.residuals(samples))) <= each.tolerance).all(axis=1)
    return inside
