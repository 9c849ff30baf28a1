"""A feasible trajectory with its cost, and how to make one."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from iddp_gym.costs.cost import BoundCost
from iddp_gym.costs.term import Samples
from iddp_gym.dynamics.interface import OPEN_LOOP, Dynamics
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
    samples = cost.samples(states, applied, start.previous_control, start.step)
    stage_costs = cost.stage_costs(*samples)
    total = float(np.add.reduce(stage_costs))
    total = total if done == len(controls) and math.isfinite(total) else math.inf
    return Trajectory(states, applied, rollout.accelerations[0, :done], samples, stage_costs, total)


def follow(
    dynamics: Dynamics, cost: BoundCost, start: Start, plan: Feedback, threads: int = 1
) -> Trajectory:
    """The cheaper of following a plan with its gains and without."""
    options = side_by_side(
        lambda law: roll_out(dynamics, cost, start, plan.controls, law), (plan, OPEN_LOOP), threads
    )
    return min(options, key=lambda option: option.cost)
