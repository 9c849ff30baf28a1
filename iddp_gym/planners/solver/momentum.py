"""Momentum, for the long curved valleys in which each step gains about as much as the last.

Shifting a motion in time is such a valley: Gauss-Newton takes its floor for far steeper than it is.
"""

import math

from iddp_gym.costs.cost import BoundCost
from iddp_gym.dynamics.interface import Dynamics
from iddp_gym.engine.feedback import Feedback
from iddp_gym.planners.solver.trajectory import Start, Trajectory, roll_out
from iddp_gym.support.types import Array

_SLOW = 0.5  # a step that gains this share of the one before starts the momentum
_SHORTEST_STEP = 0.1  # a shorter one ends it
_CLIMB = 100.0  # in steps' gains: how far up the valley's side a step may start


class Momentum:
    def __init__(self, dynamics: Dynamics, cost: BoundCost) -> None:
        self._dynamics, self._cost = dynamics, cost
        self._before: Trajectory | None = None
        self._gain, self._streak = math.inf, 0
        self.ahead: Trajectory | None = None

    def carry(
        self, start: Start, new: Trajectory, gains: Array, length: float, gain: float
    ) -> Trajectory:
        """After a step to `new`, go as far again from the last step's result, and take the cheaper.

        A straight line leaves a curved valley's floor, so a trajectory that costs a little more is
        kept as `ahead`, for the next step to start from.
        """
        before, space, ahead = self._before, self._dynamics.space, None
        if before and length >= _SHORTEST_STEP and (gain > _SLOW * self._gain or self._streak > 1):
            states = space.integrate(new.states, space.difference(new.states, before.states))
            law = Feedback(states, 2.0 * new.controls - before.controls, gains)
            ahead = roll_out(self._dynamics, self._cost, start, law.controls, law)
            ahead = ahead if ahead.cost - new.cost < _CLIMB * gain else None
        self._before, self._gain, self._streak = new, gain, self._streak + 1 if ahead else 0
        if ahead and ahead.cost < new.cost:
            new, ahead = ahead, None
        self.ahead = ahead
        return new
