"""Other rewards for training. An agent is still judged on the task's own."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnvWrapper

from iddp_gym.rl.adapter import SB3VecEnv
from iddp_gym.rl.settings import Settings
from iddp_gym.support.types import Array

_TRUNK, _STANDING = 0.3, 1.17  # the trunk's length, and the height of its top at the goal
_NEAR = (2.0, 0.1)  # costs of a step: about on its feet, and about still


class ShapedReward(VecEnvWrapper):
    """Applies the settings `log_cost` and `rise`."""

    def __init__(self, env: SB3VecEnv, settings: Settings) -> None:
        super().__init__(env)
        self._settings = settings

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        obs, rewards, ended, infos = self.venv.step_wait()
        costs = -rewards / self._settings.hold
        if not self._settings.rise:
            return obs, -np.log1p(costs / self._settings.log_cost), ended, infos
        reached = np.array(obs)
        for i in np.flatnonzero(ended):
            reached[i] = infos[i]["terminal_observation"]
        return obs, self._settings.rise * _height(reached) + _nearness(costs), ended, infos


def _height(obs: Array) -> Array:
    """Of the top of the leg's trunk, from 0 to 1.

    The task's cost charges a crouch as much as lying down, which hides the way up.
    """
    return np.minimum((obs[:, 0] + _TRUNK * np.cos(obs[:, 1])) / _STANDING, 1.0)


def _nearness(costs: Array) -> Array:
    """From 0 to 1, so that a fall costs no more than lying still."""
    return np.mean([np.exp(-costs / scale) for scale in _NEAR], axis=0)
