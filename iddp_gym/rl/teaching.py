"""The planner teaches a PPO model's actor, by DAgger.

Ross, Gordon and Bagnell, "A Reduction of Imitation Learning and Structured Prediction to No-Regret
Online Learning".
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from iddp_gym.envs.task_env import TaskEnv
from iddp_gym.planners.control.policy import IDDPPolicy
from iddp_gym.rl.agent import Agent
from iddp_gym.rl.export import export_agent
from iddp_gym.rl.settings import Settings
from iddp_gym.support.types import Array
from iddp_gym.tasks.task import Task

# In each round, the chance that an action is the pupil's. The planner acts otherwise.
_PUPILS_SHARES = (0.0, 0.25, 0.5, 0.75)
_UPDATES_A_LESSON, _BATCH = 15, 512
_CRITIC_ROLLOUTS = 10
_FROZEN_COUNT = 1e12


def teach(model: Any, task: Task, settings: Settings, tick: Callable[[], None]) -> int:
    """Fits the actor to the planner, and then the critic to the actor. Counts the labels."""
    env, teacher = TaskEnv(task), IDDPPolicy(task)
    rng, pupil = np.random.default_rng([model.seed, 3]), None
    labelled: list[tuple[Array, Array]] = []
    rounds = np.array_split(np.arange(settings.lessons), len(_PUPILS_SHARES))
    for share, lessons in zip(_PUPILS_SHARES, rounds, strict=True):
        for _ in lessons:
            labelled += _lesson(env, teacher, pupil, share, settings, rng)
            tick()
        observations, actions = map(np.array, zip(*labelled, strict=True))
        if pupil is None:
            # Statistics that went on moving would change what the actor has learnt.
            model.env.obs_rms.update(observations)
            model.env.obs_rms.var += 1e-2
            model.env.obs_rms.count = _FROZEN_COUNT
        inputs = model.env.normalize_obs(observations)
        _fit(model.policy, inputs, actions, _UPDATES_A_LESSON * settings.lessons)
        pupil = export_agent(model)
    _train_critic_alone(model, settings)
    return len(labelled)


def _lesson(
    env: TaskEnv,
    teacher: IDDPPolicy,
    pupil: Agent | None,
    share: float,
    settings: Settings,
    rng: np.random.Generator,
) -> list[tuple[Array, Array]]:
    """One episode, as observations with what the planner would do at each."""
    seed = int(rng.integers(2**32, 2**62))  # far from those that validate or report
    obs, _ = env.reset(seed=seed)
    teacher.reset(seed)
    labelled, held = [], None
    for step in range(min(env.task.steps, settings.episode_steps or env.task.steps)):
        labelled.append((obs, teacher(obs)))
        if step % settings.hold == 0:
            held = pupil.network(obs) if pupil and rng.random() < share else None
        obs = env.step(labelled[-1][1] if held is None else held)[0]
    return labelled


def _actor(policy: Any) -> torch.nn.Module:
    return torch.nn.Sequential(policy.mlp_extractor.policy_net, policy.action_net)


def _fit(policy: Any, observations: Array, actions: Array, updates: int) -> None:
    inputs, targets = (torch.tensor(part, dtype=torch.float32) for part in (observations, actions))
    actor = _actor(policy)
    optimiser = torch.optim.Adam(actor.parameters(), 3e-3, fused=True)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, updates)
    for _ in range(updates):
        rows = torch.randint(len(inputs), (_BATCH,))
        optimiser.zero_grad()
        # The planner has several ways up, and the median of them is less muddled than the mean.
        loss: Any = torch.nn.functional.l1_loss(actor(inputs[rows]), targets[rows])
        loss.backward()
        optimiser.step()
        schedule.step()
    optimiser.zero_grad()


def _train_critic_alone(model: Any, settings: Settings) -> None:
    """Advantages from an untrained critic would undo the lessons."""
    frozen = [*_actor(model.policy).parameters(), model.policy.log_std]
    for parameter in frozen:
        parameter.requires_grad_(False)
    usual = _CRITIC_ROLLOUTS * settings.rollout_steps * settings.envs
    model.learn(min(usual, settings.steps // (10 * settings.hold)))
    for parameter in frozen:
        parameter.requires_grad_(True)
