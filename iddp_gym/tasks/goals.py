"""Targets that are drawn for each episode, and their place at the end of an observation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from iddp_gym.costs.cost import BoundCost
from iddp_gym.support import checks
from iddp_gym.support.types import Array


class Goals:
    """The names and sizes are those of a first draw, in its order."""

    def __init__(self, draw: Any, cost: BoundCost) -> None:
        if not (draw is None or callable(draw)):
            raise ValueError(
                "goals must be a function of a NumPy Generator that returns "
                f"{{term's name: target}}, got {draw!r}"
            )
        self._draw, self.size = draw, 0
        self.places: dict[str, slice] = {}
        for name, target in self._drawn(np.random.default_rng(0)).items():
            size = len(cost.check_target(name, target))
            self.places[name], self.size = slice(self.size, self.size + size), self.size + size

    def draw(self, rng: np.random.Generator, cost: BoundCost) -> dict[str, Array]:
        drawn = self._drawn(rng)
        if drawn.keys() != self.places.keys():
            raise ValueError(
                f"goals must name the same terms every time: first {list(self.places)}, "
                f"now {list(drawn)}"
            )
        return self.checked(drawn, cost)

    def checked(self, goals: Any, cost: BoundCost) -> dict[str, Array]:
        """Some or all of them."""
        for name in _mapping(goals):
            if name in cost.names and name not in self.places:
                raise ValueError(
                    f"'{name}' is not among the task's goals, so no policy would see it; draw it "
                    "in Task(goals=), or use update on the environment and the policy"
                )
            checks.choice("goal", name, self.places)
        return {name: cost.check_target(name, target) for name, target in goals.items()}

    def split(self, vectors: Array) -> dict[str, Array]:
        """By name, from the end of one vector or of each row."""
        own = vectors[..., vectors.shape[-1] - self.size :]
        return {name: own[..., place].copy() for name, place in self.places.items()}

    def _drawn(self, rng: np.random.Generator) -> Mapping[str, Any]:
        return {} if self._draw is None else _mapping(self._draw(rng))


def _mapping(goals: Any) -> Mapping[str, Any]:
    if not isinstance(goals, Mapping):
        raise ValueError(f"goals must be a dict of targets by the terms' names, got {goals!r}")
    return goals
