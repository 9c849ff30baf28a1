"""What the policies that plan on a task's model have in common."""

import dataclasses
import math
import os
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self, TypeVar

import gymnasium as gym
import numpy as np

from iddp_gym.planners.control.mirror import Mirror
from iddp_gym.planners.control.sensing import ObservedState, SimulatorState
from iddp_gym.planners.control.wrappers import changed_stepping, changing_wrappers
from iddp_gym.support.policy import Policy, flattened
from iddp_gym.support.storage import PathLike
from iddp_gym.support.types import Array
from iddp_gym.tasks import registry
from iddp_gym.tasks.declaration import PRESETS
from iddp_gym.tasks.presets import Preset
from iddp_gym.tasks.simulator import simulator_of
from iddp_gym.tasks.task import Task

Memory = TypeVar("Memory")


def task_of(
    env: Any, strict: bool = True, preset: Preset | PathLike | None = None, task: Task | None = None
) -> Task:
    """The task to plan on: the given one, the environment's own, or the one declared for it.

    If `strict`, what changes a declared environment's reward and is not followed is refused.
    """
    env = _first_of(env)
    chosen = preset_named(preset, getattr(getattr(env, "spec", None), "id", None))
    if task is None and (task := _own_task(env)) is None:
        task = registry.declared_task(env, chosen if isinstance(chosen, str) else PRESETS[0])
        if strict:
            _refuse(registry.unfollowed(env, registry.reward_keywords(env)))
    _check_task(task)
    return chosen.apply(task) if isinstance(chosen, Preset) else task


def preset_named(preset: Preset | PathLike | None, env_id: str | None) -> Preset | str:
    """One of `PRESETS`, or what a file holds."""
    if preset is None or (isinstance(preset, str) and preset in PRESETS):
        return preset or PRESETS[0]
    if isinstance(preset, Preset):
        preset.check_environment(env_id)
        return preset
    if not (isinstance(preset, str | os.PathLike) and os.path.isfile(preset)):
        raise ValueError(f"preset must be {', '.join(PRESETS)} or a preset file, got {preset!r}")
    return Preset.load(preset, env_id)


def _first_of(env: Any) -> Any:
    """A vector environment's first, unless it has a task of its own."""
    is_vector = hasattr(env, "get_attr") and not hasattr(env.unwrapped, "task")
    return env.get_attr("unwrapped")[0] if is_vector else env


def _own_task(env: Any) -> Task | None:
    task = getattr(getattr(env, "unwrapped", None), "task", None)
    return task if isinstance(task, Task) else None


def _check_task(task: Any) -> None:
    if not isinstance(task, Task):
        raise ValueError(f"task must be an ig.Task; for an environment use from_env. Got {task!r}")


def _refuse(changes: Iterable[str]) -> None:
    if listed := list(dict.fromkeys(changes)):
        raise ValueError(
            f"the planner cannot follow {'; nor '.join(listed)}. Make the environment without "
            "that, or use from_env(env, strict=False) to plan as if it were not there."
        )


def _step_of(env: Any) -> float | None:
    """In seconds, if the environment says."""
    task = _own_task(env)
    return task.dynamics.dt if task else getattr(getattr(env, "unwrapped", None), "dt", None)


def _holder_of_simulator(env: Any) -> Any:
    """The environment, or the only one in a vector, if it has a simulator."""
    if simulator_of(_first_of(env)) is None:
        return None
    if simulator_of(env) is not None:
        return env
    if len(singles := list(getattr(env.unwrapped, "envs", ()))) != 1:
        raise ValueError(
            f"a policy reads one simulator, in its own process, so it cannot take {env}; make one "
            "policy for each environment"
        )
    return singles[0]


class TaskPolicy(Policy[Memory]):
    uses_model = True

    def __init__(self, task: Task) -> None:
        _check_task(task)
        self.task = self._given = task
        self._given_cost, self._strict, self._follows_model = task.cost, True, True
        self._keywords: Mapping[str, Any] | None = None  # those that a declared cost was made for
        self._mirror: Mirror | None = None
        self._sense: ObservedState | SimulatorState = ObservedState(task)
        super().__init__(self._sense.observation_size)

    @classmethod
    def from_env(
        cls,
        env: Any,
        *,
        task: Task | None = None,
        preset: Preset | PathLike | None = None,
        strict: bool = True,
        follow_model: bool = True,
        **overrides: Any,
    ) -> Self:
        """A policy on the environment's nominal model; keywords override the preset.

        Args:
            task: plan on this, for any Gymnasium MuJoCo or dm_control environment, or one of ours.
            preset: "realtime" (the default), "best", a `Preset`, or a file that `tune` wrote.
                Only the declared environments have a "best" that differs.
            strict: refuse, here and in `bind`, a wrapper or a keyword of the environment that
                changes what its actions, observations, time step or reward mean.
            follow_model: take over what changes in the model or mocap of a bound simulator.
        """
        policy = cls(task_of(env, strict, preset, task), **overrides)
        policy._strict, policy._follows_model = strict, follow_model
        if task is None and registry.declaration_of(_first_of(env)):
            policy._keywords = registry.reward_keywords(_first_of(env))
        policy.bind(env)
        return policy

    @property
    def reads_simulator(self) -> bool:
        """Whether it takes the state from a simulator, and not from observations."""
        return isinstance(self._sense, SimulatorState)

    def bind(self, env: Any) -> None:
        """Check that the policy fits the environment; if that has a simulator, read its state."""
        holder = None if _own_task(env) else _holder_of_simulator(env)
        reads = holder is not None or self.reads_simulator
        sense = SimulatorState(holder or env, self.task) if reads else None
        if self._strict and not isinstance(env, Task):
            _refuse(self._unfollowed(env, holder))
        if sense is not None:
            self._sense, self._observation_size = sense, None
            if self._mirror is None and self._follows_model:
                self._mirror = Mirror(sense.simulator)

    def _unfollowed(self, env: Any, holder: Any) -> Iterator[str]:
        yield from changing_wrappers(env, reads_observations=holder is None)
        if holder is not None:
            yield from changed_stepping(holder)
            if self._keywords is not None:
                yield from registry.unfollowed(holder, self._keywords)
        step, planned = _step_of(holder or env), self.task.dynamics.dt
        if step and planned and not math.isclose(step, planned):
            yield f"a time step of {step:g} s (it was made for {planned:g} s)"

    @abstractmethod
    def _build(self) -> None:
        """Make anew all that was made from `self.task`."""

    def _follow_simulator(self) -> None:
        """A changed model goes into a copy of the task, which others may hold too."""
        if self._mirror is None or not isinstance(self._sense, SimulatorState):
            return
        if self._given.cost is not self._given_cost:
            self.task.cost = self._given_cost = self._given.cost
        dynamics = self._mirror.reflect(self._sense.simulator, self._given.dynamics)
        if dynamics is not self.task.dynamics:
            self.task = dataclasses.replace(self.task, dynamics=dynamics)
            self._build()

    def __call__(self, obs: Any) -> Array:
        self._follow_simulator()
        return super().__call__(obs)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Array, tuple[Memory, ...]]:
        if isinstance(self._sense, SimulatorState):
            observation = _rows(observation, self._sense.observations)
            if np.ndim(observation) > 1 and len(observation) != 1:
                raise ValueError(
                    f"this policy reads one simulator, so it cannot act on {len(observation)} "
                    "observations; make one policy for each environment"
                )
        self._follow_simulator()
        return super().predict(observation, state, episode_start, deterministic)


def _rows(observation: Any, space: Any) -> Any:
    """A dict of observations as a vector, and a dict of batches as a row for each."""
    if not (isinstance(observation, Mapping) and isinstance(space, gym.spaces.Dict)):
        return flattened(observation)
    name, part = next(iter(observation.items()))
    is_batch = np.ndim(part) > len(space[name].shape or ())
    return flattened(observation).reshape((len(part), -1) if is_batch else -1)
