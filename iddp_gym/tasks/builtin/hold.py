"""The success rule of the built-in tasks: reach the goal and stay there."""

from dataclasses import dataclass

import numpy as np

from iddp_gym.support.types import Array

HOLD_SECONDS = 0.5


@dataclass(frozen=True)
class HoldsGoal:
    """True if every state of the last `steps` steps lies within `tolerances` of the goal.

    Attributes:
        wrapped: the index of the angle that counts modulo 2π.
        floor: an index and a value below which that entry must never fall.
    """

    goal: Array
    tolerances: Array
    wrapped: int
    steps: int
    floor: tuple[int, float] | None = None

    def __call__(self, states: Array) -> bool:
        errors = states[-self.steps - 1 :] - self.goal
        errors[:, self.wrapped] = (errors[:, self.wrapped] + np.pi) % (2.0 * np.pi) - np.pi
        stayed_up = self.floor is None or (states[:, self.floor[0]] >= self.floor[1]).all()
        return bool(stayed_up and (np.abs(errors) < self.tolerances).all())
