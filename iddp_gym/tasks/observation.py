"""What an agent sees of the state."""

from collections.abc import Sequence

import numpy as np

from iddp_gym.support import checks
from iddp_gym.support.types import Array


class Observation:
    """The state with some entries left out, and some angles given as their cosine and sine.

    Args:
        hidden: indices of the state. Unless a policy is told the `noise`, and so estimates them,
            the dynamics and the cost must not depend on them.
        angles: indices of the state that matter only modulo 2π.
    """

    def __init__(self, hidden: Sequence[int] = (), angles: Sequence[int] = ()) -> None:
        self.hidden = [checks.count("hidden", index, minimum=0) for index in hidden]
        self.angles = sorted(checks.count("angles", index, minimum=0) for index in angles)
        if len({*self.hidden, *self.angles}) < len(self.hidden) + len(self.angles):
            raise ValueError(
                f"hidden {self.hidden} and angles {self.angles} must not repeat an index"
            )

    def bind(self, nx: int) -> "BoundObservation":
        if max([0, *self.hidden, *self.angles]) >= nx:
            raise ValueError(f"hidden {self.hidden} and angles {self.angles} must be below {nx}")
        return BoundObservation(self, nx)


class BoundObservation:
    """The maps for states of one size. Both take one vector or rows of them."""

    def __init__(self, observation: Observation, nx: int) -> None:
        repeats = np.ones(nx, np.int64)
        repeats[observation.hidden], repeats[observation.angles] = 0, 2
        self.sources, self._nx = np.repeat(np.arange(nx), repeats), nx
        self._cosines = np.searchsorted(self.sources, observation.angles).tolist()
        self.size = len(self.sources)

    def observe(self, x: Array) -> Array:
        obs = x.take(self.sources, axis=-1)
        for at in self._cosines:
            obs[..., at], obs[..., at + 1] = np.cos(obs[..., at]), np.sin(obs[..., at])
        return obs

    def state_from(self, obs: Array) -> Array:
        x = np.zeros((*obs.shape[:-1], self._nx))
        x[..., self.sources] = obs
        for at in self._cosines:
            x[..., self.sources[at]] = np.arctan2(obs[..., at + 1], obs[..., at])
        return x
