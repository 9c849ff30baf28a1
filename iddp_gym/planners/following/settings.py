"""The settings of the planner that follows a cycle."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from iddp_gym.planners.problem import MOST_ITERATIONS
from iddp_gym.support import checks

_LARGEST = 1e6
_LEAST_COUNTS = {"iterations": 1, "rescue": 0, "rivals": 0}


@dataclass(frozen=True)
class Following:
    """The entries of `IDDPPolicy`'s keyword `following`. Times are in seconds.

    The follower is the planner whose cost is the distance from the cycle. The task's own planner
    has the robot before it, and whenever it is lost.

    Attributes:
        horizon: how far a plan looks ahead.
        replan_every: the time between replans.
        iterations: the most that one candidate plan gets in a replan.
        rescue: more iterations, while the plan costs over 15% more than the last one.
        rivals: how many small random changes of the plan are improved beside it.
        rival_noise: the largest spread of those changes, as a share of half the control range.
        good_enough: there are no rivals while the running cost at the plan's end is below this.
        ramp: the metres over which a contact sets in, in the model that gives the cost to go.
        moment: an error in a position counts as one in a speed that lasts so long.
        speed: a factor on the error in the speed along the ground.
        trunk: a factor on the error in the trunk's pose.
        controls: the weight on leaving the cycle's controls by half their range.
        bounds: a factor on the task's `Bounds`, which are widened to hold the cycle.
        final_weight: the last state counts for so many twentieths of a second.
        cost_to_go: a factor on what the last state's error would cost from there on, by LQR.
        lead_in: how long the task's planner has the robot on its feet before it hands over.
        lost: the task's planner takes over once the trunk is this many radians from every tilt of
            the cycle, or a third as many of the robot's sizes from its heights.
    """

    horizon: float = 0.5
    replan_every: float = 0.03
    iterations: int = 3
    rescue: int = 6
    rivals: int = 0
    rival_noise: float = 0.5
    good_enough: float = 0.02
    ramp: float = 0.01
    moment: float = 0.06
    speed: float = 2.0
    trunk: float = 1.0
    controls: float = 0.1
    bounds: float = 3.0
    final_weight: float = 3.0
    cost_to_go: float = 1.0
    lead_in: float = 0.5
    lost: float = 0.8

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            label = f"following[{name!r}]"
            if name in _LEAST_COUNTS:
                checks.count(label, value, _LEAST_COUNTS[name], MOST_ITERATIONS)
            elif checks.nonnegative(label, value) > _LARGEST:
                raise ValueError(f"{label} must not exceed the limit of {_LARGEST:g}, got {value}")
            elif name in ("horizon", "replan_every", "moment", "lost"):
                checks.positive(label, value)

    @classmethod
    def of(cls, given: Any) -> "Following":
        if not isinstance(given, Mapping | None):
            raise ValueError(f"following must be like {{'horizon': 0.4}}, got {given!r}")
        for name in given or ():
            checks.choice("setting of following", name, [f.name for f in dataclasses.fields(cls)])
        return cls(**given or {})
