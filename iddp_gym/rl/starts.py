"""Other starts for training. An agent is still judged from the task's own."""

import numpy as np

from iddp_gym.support.types import Array
from iddp_gym.tasks.builtin.leg import above_floor
from iddp_gym.tasks.task import Task


def mixed_start(task: Task, share: float, rng: np.random.Generator) -> Array:
    return leg_start(rng) if rng.random() < share else task.draw_start(rng)


def leg_start(rng: np.random.Generator) -> Array:
    """The leg just above the floor, from standing still to crouched, tumbling and lying."""
    crouch, disorder = rng.uniform(0.0, 1.0, 2) ** 2
    angles = crouch * np.array([0.6, -2.0, 2.2, -0.8])
    angles += disorder * rng.uniform(-1.0, 1.0, 4) * (2.0, 1.5, 1.5, 0.8)
    angles[1:] = angles[1:].clip((-2.2, 0.0, -0.85), (0.6, 2.6, 0.85))
    return above_floor(0.2 * disorder * rng.random(), angles, 2.0 * disorder * rng.normal(size=6))
