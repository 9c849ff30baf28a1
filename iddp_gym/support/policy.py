"""The policy interface, for policies that keep one memory for each environment."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Generic, TypeVar

import numpy as np

from iddp_gym.support import checks
from iddp_gym.support.types import Array

Memory = TypeVar("Memory")


def flattened(obs: Any) -> Any:
    """A dict's entries in the order of their names, as Gymnasium flattens dm_control's."""
    if not isinstance(obs, Mapping):
        return obs
    return np.concatenate([[], *(np.ravel(flattened(obs[name])) for name in sorted(obs))])


class Policy(ABC, Generic[Memory]):
    """`reset`, `__call__` and Stable-Baselines3's `predict`, over one function `act`."""

    uses_model = False

    def __init__(self, observation_size: int | None) -> None:
        self._observation_size = observation_size
        self._seed = 0
        self._memory: Memory | None = None

    @abstractmethod
    def begin(self, seed: int) -> Memory:
        """The memory at the start of an episode."""

    @abstractmethod
    def act(self, obs: Array, memory: Memory) -> Array:
        """The action for a checked observation; updates the memory."""

    def reset(self, seed: int | None = None) -> None:
        """Start an episode. Without a seed, the last one given (at first 0) is used again."""
        if seed is not None:
            self._seed = checks.count("seed", seed, minimum=0)
        self._memory = None

    def __call__(self, obs: Any) -> Array:
        observation = checks.array("obs", flattened(obs), (self._observation_size,))
        if self._memory is None:
            self._memory = self.begin(self._seed)
        return self.act(observation, self._memory)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Array, tuple[Memory, ...]]:
        """Actions for one observation or a batch, and the `state` to pass to the next call.

        `state` holds each environment's memory and is updated in place. A row starts afresh where
        `episode_start` is true, and all do if `state` is None.
        """
        single = np.ndim(observation) == 1
        shape = (self._observation_size,) if single else (None, self._observation_size)
        batch = np.atleast_2d(checks.array("observation", observation, shape))
        starts = np.zeros(len(batch)) if episode_start is None else np.ravel(episode_start)
        starts = checks.array("episode_start", starts, (len(batch),))
        if state is not None and (not isinstance(state, tuple) or len(state) != len(batch)):
            raise ValueError(
                f"state must be None or what predict returned for {len(batch)} observations"
            )
        memories = tuple(
            self.begin(self._seed) if state is None or start else state[row]
            for row, start in enumerate(starts)
        )
        actions = np.array([self.act(*row) for row in zip(batch, memories, strict=True)])
        return actions[0] if single else actions, memories
