"""Trains an agent, with checkpoints, resume and a learning curve."""

import dataclasses
import functools
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecNormalize

from iddp_gym.envs.vector_env import TaskVectorEnv
from iddp_gym.rl.adapter import SB3VecEnv
from iddp_gym.rl.agent import Agent
from iddp_gym.rl.export import export_agent
from iddp_gym.rl.models import CLASSES, new_model
from iddp_gym.rl.settings import Settings, settings_for
from iddp_gym.rl.shaping import ShapedReward
from iddp_gym.rl.starts import mixed_start
from iddp_gym.rl.teaching import teach
from iddp_gym.support import checks
from iddp_gym.support.machine import versions
from iddp_gym.support.storage import FileFormatError, Format, PathLike, atomic
from iddp_gym.tasks.task import Task

RECORD = Format("training record", version=1)
_CHECKPOINTS = 20
_LAST_SEED = 4_000_000_000  # Stable-Baselines3 takes 32 bits, and adds to them
_VALIDATION_SEEDS = range(900, 964)
_RISING = 0.02  # the gain in return, from the third quarter of a run to the last


def train(
    env_id: str,
    algo: str,
    folder: PathLike,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
    **overrides: Any,
) -> Agent:
    """Train in `folder`, resuming from its checkpoint if it has one.

    A checkpoint is a pickle: resume only from folders that you trust. Returns the agent of the
    checkpoint that did best on the unchanged environment, which is also in `folder/agent.npz`.

    Args:
        progress: called with the steps done and the steps planned.
        overrides: fields of `Settings`.
    """
    run: dict[str, Any] = {"env_id": env_id, "algo": algo}
    run["seed"] = checks.count("seed", seed, minimum=0, limit=_LAST_SEED)
    folder, report = Path(folder), progress or (lambda done, total: None)
    settings = _settings_to_go_on_with(folder, run, overrides)
    run["settings"] = dataclasses.asdict(settings)
    validation = gym.make_vec(env_id, len(_VALIDATION_SEEDS))
    if not isinstance(validation, TaskVectorEnv):
        raise ValueError(f"train needs an iddp-gym task, and {env_id} is not one")
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # the networks are too small to gain from more
    try:
        model = None
        for stage in _stages(settings):
            env = _training_env(validation.task, stage)
            if model is None:
                model = _resume(folder, run, env) or _new_model(
                    validation.task, settings, env, run, lambda: report(0, settings.steps)
                )
            else:
                env.obs_rms, env.ret_rms = model.env.obs_rms, model.env.ret_rms
                env.seed(seed + settings.envs)
                model.set_env(env)
            remaining = -(-stage.steps // stage.hold) - model.num_timesteps
            if remaining > 0 or not model.record["curve"]:
                keeper = _Keeper(folder, settings, validation, report)
                model.learn(max(1, remaining), keeper, reset_num_timesteps=model.num_timesteps == 0)
        return _publish(folder, model)
    finally:
        torch.set_num_threads(threads)


def _stages(s: Settings) -> list[Settings]:
    """Falls from other starts drown the cost of a crooked stance, so a run may end without."""
    own = dataclasses.replace(s, other_starts=0.0, episode_steps=None)
    first = dataclasses.replace(s, steps=s.steps - s.final_steps)
    return [first, own] if s.final_steps else [s]


def _training_env(task: Task, settings: Settings) -> VecNormalize:
    if settings.other_starts:
        task = dataclasses.replace(
            task, start=functools.partial(mixed_start, task, settings.other_starts)
        )
    native = TaskVectorEnv(task, settings.envs, max_episode_steps=settings.episode_steps)
    env = SB3VecEnv(native, settings.hold, stagger=True)
    return VecNormalize(
        ShapedReward(env, settings) if settings.log_cost or settings.rise else env,
        gamma=settings.gamma,
    )


def _new_model(
    task: Task, settings: Settings, env: VecNormalize, run: dict[str, Any], tick: Callable[[], None]
) -> Any:
    began = time.perf_counter(), time.process_time()
    model = new_model(run["algo"], settings, env, run["seed"])
    labels = {"labels": teach(model, task, settings, tick)} if settings.lessons else {}
    # Attributes are saved with the model, so that one file holds a whole checkpoint.
    model.record = run | labels | {"curve": [], "wall_seconds": time.perf_counter() - began[0]}
    model.record["cpu_seconds"] = time.process_time() - began[1]
    return model


def _settings_to_go_on_with(folder: Path, run: dict[str, Any], given: dict[str, Any]) -> Settings:
    """A resumed run keeps its own settings, even if the defaults have changed since it began."""
    settings = settings_for(run["env_id"], run["algo"], **given)
    if not (folder / "checkpoint.zip").exists():
        return settings
    with RECORD.read_json(folder / "training.json") as record:
        stored = Settings(**record["settings"])
        before = {name: record[name] for name in run} | dataclasses.asdict(stored)
    for name, value in (run | given).items():
        if name not in ("steps", "final_steps") and before[name] != value:
            raise ValueError(
                f"'{folder}' holds a run with {name}={before[name]!r}, not {value!r}; "
                "choose another folder"
            )
    return dataclasses.replace(stored, steps=settings.steps, final_steps=settings.final_steps)


def _resume(folder: Path, run: dict[str, Any], env: VecNormalize) -> Any:
    checkpoint = folder / "checkpoint.zip"
    if not checkpoint.exists():
        return None
    try:
        model = CLASSES[run["algo"]].load(checkpoint, env, device="cpu")
    except (ValueError, AssertionError, KeyError) as error:
        raise FileFormatError(f"'{checkpoint}' is damaged: {error}") from None
    env.obs_rms, env.ret_rms = model.statistics
    model.record |= run
    model.set_random_seed(run["seed"] + len(model.record["curve"]))
    return model


class _Keeper(BaseCallback):
    """Reports progress, and at even intervals validates and saves."""

    model: Any

    def __init__(
        self,
        folder: Path,
        settings: Settings,
        validation: TaskVectorEnv,
        progress: Callable[[int, int], None],
    ) -> None:
        super().__init__()
        self._folder, self._settings = folder, settings
        self._validation, self._progress = validation, progress
        self._clocks = time.perf_counter(), time.process_time()

    def _on_step(self) -> bool:
        self._progress(self.num_timesteps * self._settings.hold, self._settings.steps)
        return True

    def _on_rollout_start(self) -> None:
        curve = self.model.record["curve"]
        since = self.model.num_timesteps * self._settings.hold - (
            curve[-1]["steps"] if curve else 0
        )
        just_taught = self._settings.lessons and not curve
        if just_taught or since * _CHECKPOINTS >= self._settings.steps:
            self._checkpoint()

    def _on_training_end(self) -> None:
        self._checkpoint()

    def _checkpoint(self) -> None:
        model, record = self.model, self.model.record
        agent = export_agent(model, hold=self._settings.hold)
        point = {"steps": model.num_timesteps * agent.hold} | _validate(agent, self._validation)
        if all(merit(point) > merit(other) for other in record["curve"]):
            model.best_agent = agent
        clocks = time.perf_counter(), time.process_time()
        record["wall_seconds"] += clocks[0] - self._clocks[0]
        record["cpu_seconds"] += clocks[1] - self._clocks[1]
        self._clocks = clocks
        record["curve"].append(point | {"cpu_seconds": record["cpu_seconds"]})
        model.statistics = model.env.obs_rms, model.env.ret_rms
        _publish(self._folder, model)
        with atomic(self._folder / "checkpoint.zip") as temporary:
            model.save(
                temporary, include=["replay_buffer"] if hasattr(model, "replay_buffer") else None
            )


def merit(point: dict[str, Any]) -> tuple[float, float]:
    """Orders checkpoints: by success up to 90%, and then by return."""
    return min(point["success"] or 0.0, 0.9), point["return"]


def _validate(agent: Agent, env: TaskVectorEnv) -> dict[str, Any]:
    obs, _ = env.reset(seed=list(_VALIDATION_SEEDS))
    returns = np.zeros(env.num_envs)
    for step in range(env.episode_steps):
        if step % agent.hold == 0:
            actions = agent.network(obs)
        obs, rewards, _, _, info = env.step(actions)
        returns += rewards
    success = float(info["is_success"].mean()) if "is_success" in info else None
    return {"return": float(returns.mean()), "success": success}


def _publish(folder: Path, model: Any) -> Agent:
    curve = model.record["curve"]
    quarter = max(1, len(curve) // 4)
    returns = [point["return"] for point in curve]
    late, earlier = np.median(returns[-quarter:]), np.median(returns[-2 * quarter :][:quarter])
    agent: Agent = model.best_agent
    agent.training = model.record | {
        "steps": curve[-1]["steps"],
        "still_rising": bool(len(curve) < 2 or late - earlier > _RISING * abs(earlier)),
        "versions": versions("stable-baselines3", "sb3-contrib", "torch"),
    }
    RECORD.write_json(folder / "training.json", agent.training)
    agent.save(folder / "agent.npz")
    return agent
