"""`Task`: everything that an environment and a planner share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from iddp_gym.costs.constraints import Constraint, checked_constraints
from iddp_gym.costs.cost import BoundCost, Cost
from iddp_gym.dynamics.interface import Dynamics
from iddp_gym.support import checks
from iddp_gym.support.types import Array
from iddp_gym.tasks.observation import Observation
from iddp_gym.tasks.push import Push


@dataclass(eq=False)
class Task:
    """A control problem with its starts, its disturbance and its rule for success.

    Args:
        dynamics: the nominal model.
        cost: minus its running part is the reward; its final part only guides the planner.
        start: a state, or a function that draws one from a NumPy Generator.
        steps: the length of an episode.
        success: a function of an episode's states, of shape (steps + 1, nx).
        disturbance: a `Push`, or a function that draws generalised forces of shape (steps, nv)
            from a NumPy Generator.
        planner: the preset of `IDDPPolicy`, as its keywords.
        observation: what an agent sees; by default the whole state.
        constraints: each `Constraint` that `IDDPPolicy` keeps. They are no part of the reward.
    """

    dynamics: Dynamics
    cost: Cost
    start: Any
    steps: int = 400
    success: Callable[[Array], bool] | None = None
    disturbance: Push | Callable[[np.random.Generator], Any] | None = None
    planner: Mapping[str, Any] | None = None
    observation: Observation = field(default_factory=Observation)
    constraints: Sequence[Constraint] = ()

    def __post_init__(self) -> None:
        self.bound_cost = BoundCost(self.cost, self.dynamics)
        self.constraints = checked_constraints(self.constraints, self.dynamics)
        self.steps = checks.count("steps", self.steps)
        if not callable(self.start):
            self.start = self.dynamics.space.check("start", self.start)
        if not (self.success is None or callable(self.success)):
            raise ValueError(f"success must be a function of the states, got {self.success!r}")
        if not (isinstance(self.disturbance, Push | None) or callable(self.disturbance)):
            raise ValueError(f"disturbance must be a Push or a function, got {self.disturbance!r}")
        if not isinstance(self.planner, Mapping | None):
            raise ValueError(f"planner must be a dict of policy settings, got {self.planner!r}")
        self._observation = self.observation.bind(self.dynamics.nx)

    def observe(self, x: Any) -> Array:
        """The observation of a state, or of each row of states."""
        return self._observation.observe(_vectors("x", x, self.dynamics.nx))

    def state_from(self, obs: Any) -> Array:
        """A state that gives this observation, with zero for what is hidden."""
        return self._observation.state_from(_vectors("obs", obs, self._observation.size))

    def draw_start(self, rng: np.random.Generator) -> Array:
        return self.dynamics.space.check(
            "start", self.start(rng) if callable(self.start) else self.start
        )

    def draw_disturbance(self, rng: np.random.Generator) -> Array:
        """The generalised force at each step of an episode."""
        shape = self.steps, self.dynamics.nv
        if self.disturbance is None:
            return np.zeros(shape)
        if isinstance(self.disturbance, Push):
            return self.disturbance.schedule(rng, self.dynamics, self.steps)
        return checks.array("the disturbance", self.disturbance(rng), shape)


def _vectors(name: str, value: Any, size: int) -> Array:
    return checks.array(name, value, (None, size) if np.ndim(value) == 2 else (size,))
