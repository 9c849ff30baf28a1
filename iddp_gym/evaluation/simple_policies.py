"""Zero and random actions, and policies made from a function or from `predict`."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from iddp_gym.support.policy import Policy
from iddp_gym.support.types import Array


class ZeroPolicy(Policy[None]):
    def __init__(self, actions: Box) -> None:
        super().__init__(None)
        self._action = np.zeros(actions.shape).clip(actions.low, actions.high)

    def begin(self, seed: int) -> None:
        return None

    def act(self, obs: Array, memory: None) -> Array:
        return self._action.copy()


class RandomPolicy(Policy[np.random.Generator]):
    """Uniform over the action range, or over ±1 from the origin where that has no end."""

    def __init__(self, actions: Box) -> None:
        super().__init__(None)
        self._low = np.where(np.isfinite(actions.low), actions.low, np.minimum(actions.high, 0) - 1)
        self._high = np.where(
            np.isfinite(actions.high), actions.high, np.maximum(actions.low, 0) + 1
        )

    def begin(self, seed: int) -> np.random.Generator:
        return np.random.default_rng([seed, 2])

    def act(self, obs: Array, memory: np.random.Generator) -> Array:
        return memory.uniform(self._low, self._high)


class Predictor(Policy[dict[str, Any]]):
    """Drives anything with Stable-Baselines3's `predict`, deterministically.

    Args:
        prepare: applied to each observation first, such as `VecNormalize.normalize_obs`.
        hold: the steps for which each action is held.
    """

    def __init__(
        self, model: Any, prepare: Callable[[Array], Any] | None = None, hold: int = 1
    ) -> None:
        super().__init__(None)
        self._model, self._prepare, self._hold = model, prepare or np.asarray, hold
        # An on-policy model keeps raw observations only if it trained behind a VecNormalize.
        on_policy = hasattr(model, "rollout_buffer")
        if not prepare and on_policy and getattr(model, "_last_original_obs", None) is not None:
            warnings.warn(
                "this model was trained behind a VecNormalize, and runs without it", stacklevel=2
            )

    def begin(self, seed: int) -> dict[str, Any]:
        return {"step": 0, "state": None}

    def act(self, obs: Array, memory: dict[str, Any]) -> Array:
        if memory["step"] % self._hold == 0:
            first = np.array([memory["step"] == 0])
            memory["action"], memory["state"] = self._model.predict(
                self._prepare(obs), state=memory["state"], episode_start=first, deterministic=True
            )
        memory["step"] += 1
        return memory["action"]


def as_policy(candidate: Any) -> Any:
    """Something that maps an observation to an action when called."""
    if callable(candidate) and not (
        hasattr(candidate, "predict") and not hasattr(candidate, "reset")
    ):
        return candidate
    if not hasattr(candidate, "predict"):
        raise ValueError(f"a policy must be callable or have a predict method, got {candidate!r}")
    normaliser = getattr(candidate, "get_vec_normalize_env", lambda: None)()
    return Predictor(candidate, normaliser and normaliser.normalize_obs)
