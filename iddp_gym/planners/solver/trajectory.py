"""A feasible trajectory with its cost, and how to make one."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from iddp_gym.costs.cost import BoundCost
from iddp_gym.costs.term import Samples
from iddp_gym.dynamics.interface import OPEN_LOOP, Dynamics, Rollouts
from iddp_gym.engine.feedback import Feedback
from iddp_gym.support.threads import side_by_side
from iddp_gym.support.types import Array


@dataclass
class Trajectory:
    """If the dynamics failed, it stops at that step and its cost is infinite."""

    states: Array
    controls: Array
    accelerations: Array
    samples: tuple[Samples, Samples]
    stage_costs: Array
    cost: float


class Start(NamedTuple):
    """Where a problem begins."""

    state: Array
    previous_control: Array
    step: int


def roll_out(
    dynamics: Dynamics,
    cost: BoundCost,
    start: Start,
    controls: Array,
    feedback: Feedback = OPEN_LOOP,
) -> Trajectory:
    rollout = dynamics.allocate(1, len(controls), forces=False)
    rollout.states[0, 0], rollout.controls[0] = start.state, controls
    dynamics.simulate(rollout, feedback)
    done = int(rollout.completed[0])
    states, applied = rollout.states[0, : done + 1], rollout.controls[0, :done]
    path = priced(cost, start, states, applied, rollout.accelerations[0, :done])
    path.cost = path.cost if done == len(controls) else math.inf
    return path


def priced(
    cost: BoundCost, start: Start, states: Array, controls: Array, accelerations: Array
) -> Trajectory:
    samples = cost.samples(states, controls, start.previous_control, start.step)
    stage_costs = cost.stage_costs(*samples)
    total = float(np.add.reduce(stage_costs))
    total = total if math.isfinite(total) else math.inf
    return Trajectory(states, controls, accelerations, samples, stage_costs, total)


def repriced(cost: BoundCost, start: Start, path: Trajectory) -> Trajectory:
    """The same motion under another cost. One that failed stays failed."""
    if path.cost == math.inf:
        return path
    return priced(cost, start, path.states, path.controls, path.accelerations)


def single_steps(dynamics: Dynamics, states: Array, controls: Array) -> Rollouts:
    """One step from each row. A step that fails ends in NaN."""
    batch = dynamics.allocate(len(states), 1, forces=False)
    batch.states[:, 0], batch.controls[:, 0] = states, controls
    dynamics.simulate(batch)
    batch.states[batch.completed == 0, 1] = np.nan
    return batch


def follow(
    dynamics: Dynamics, cost: BoundCost, start: Start, plan: Feedback, threads: int = 1
) -> Trajectory:
    """The cheaper of following a plan with its gains and without."""
    options = side_by_side(
        lambda law: roll_out(dynamics, cost, start, plan.controls, law), (plan, OPEN_LOOP), threads
    )
    return min(options, key=lambda option: option.cost)
