"""Gives a native vector environment to Stable-Baselines3, which rejects Gymnasium's."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv

from iddp_gym.envs.vector_env import TaskVectorEnv
from iddp_gym.support import checks
from iddp_gym.support.types import Array


class SB3VecEnv(VecEnv):
    """Wraps `gym.make_vec(id, n)`, and takes over its resets.

    Args:
        hold: the steps for which each action is held; their rewards are summed. It must divide
            the episode's length.
        stagger: cut the first episodes short at random, so that a batch holds all of an episode's
            phases. For training only.
    """

    def __init__(self, env: TaskVectorEnv, hold: int = 1, stagger: bool = False) -> None:
        if not isinstance(env, TaskVectorEnv):
            raise ValueError(f"env must come from gym.make_vec on an iddp-gym task, got {env!r}")
        if env.episode_steps % checks.count("hold", hold):
            raise ValueError(
                f"hold must divide the episode's {env.episode_steps} steps, got {hold}"
            )
        env.autoreset_mode = env.metadata["autoreset_mode"] = AutoresetMode.DISABLED
        self.env, self._hold, self._stagger = env, hold, stagger
        self._returns, self._lengths = np.zeros(env.num_envs), np.zeros(env.num_envs, np.int64)
        self._cuts = np.zeros(env.num_envs, np.int64)
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> Array:
        obs, _ = self.env.reset(seed=self._seeds)
        if self._stagger:
            rng = np.random.default_rng(self._seeds[0])
            self._cuts = 1 + rng.integers(self.env.episode_steps // self._hold, size=self.num_envs)
        self._reset_seeds()
        self._returns[:], self._lengths[:] = 0.0, 0
        return obs

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Array, Array, Any, list[dict[str, Any]]]:
        total = np.zeros(self.num_envs)
        for _ in range(self._hold):
            obs, rewards, _, ended, info = self.env.step(self._actions)
            total += rewards
        self._returns += total
        self._lengths += 1
        self._cuts -= 1
        finished, ended = ended, ended | (self._cuts == 0)
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for i in np.flatnonzero(ended):
            infos[i] = {"terminal_observation": obs[i], "TimeLimit.truncated": True}
            if finished[i]:
                infos[i]["episode"] = {"r": self._returns[i], "l": self._lengths[i]}
            if finished[i] and "is_success" in info:
                infos[i]["is_success"] = bool(info["is_success"][i])
        if ended.any():
            obs, _ = self.env.reset(options={"reset_mask": ended})
            self._returns[ended], self._lengths[ended] = 0.0, 0
        return obs, total, ended, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> Any:
        return self.env.render()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self.env, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise NotImplementedError("the environments share one object: set it on `.env`")

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> Any:
        raise NotImplementedError("the environments share one object: call it on `.env`")

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        # It reports episodes as Stable-Baselines3's Monitor does.
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]
