"""Reads the MuJoCo simulator inside someone else's environment."""

import math
from typing import Any, Protocol, runtime_checkable

import mujoco
import numpy as np

from iddp_gym.support.types import Array


@runtime_checkable
class Simulator(Protocol):
    """All that a planner reads. Gymnasium's MuJoCo environments are simulators as they are."""

    @property
    def model(self) -> mujoco.MjModel: ...

    @property
    def data(self) -> mujoco.MjData: ...

    @property
    def dt(self) -> float:
        """The seconds in one step of the environment."""


class ControlSuite:
    """A dm_control environment inside Shimmy's. A reset may give it a new model."""

    def __init__(self, env: Any) -> None:
        self.env = env

    @property
    def model(self) -> mujoco.MjModel:
        return self.env.physics.model.ptr

    @property
    def data(self) -> mujoco.MjData:
        return self.env.physics.data.ptr

    @property
    def dt(self) -> float:
        return float(self.env.control_timestep())


def simulator_of(env: Any) -> Simulator | None:
    inner = getattr(env, "unwrapped", None)
    if isinstance(getattr(inner, "model", None), mujoco.MjModel):
        return inner if isinstance(inner, Simulator) else None
    if hasattr(inner, "control_timestep") and hasattr(inner, "physics"):
        return ControlSuite(inner._env if "_env" in vars(inner) else inner)  # type: ignore[union-attr]
    return None


def state_in(simulator: Simulator) -> Array:
    data = simulator.data
    return np.concatenate([data.qpos, data.qvel, data.act])


def substeps_of(simulator: Simulator) -> int:
    return round(simulator.dt / simulator.model.opt.timestep)


def episode_steps(env: Any, otherwise: int = 1000) -> int:
    steps = getattr(getattr(env, "spec", None), "max_episode_steps", None)
    steps = steps or getattr(env.unwrapped, "_step_limit", math.inf)
    return otherwise if steps == math.inf else math.ceil(steps)
