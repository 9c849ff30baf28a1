"""Stable-Baselines3's models, built from our settings."""

from typing import Any

import numpy as np
from sb3_contrib import TQC, CrossQ
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecNormalize

from iddp_gym.rl.settings import Settings

CLASSES: dict[str, Any] = {"ppo": PPO, "sac": SAC, "tqc": TQC, "crossq": CrossQ}
CLASSES |= {"ppo-shaped": PPO, "taught": PPO}


def new_model(algo: str, s: Settings, env: VecNormalize, seed: int) -> Any:
    keywords: dict[str, Any] = {"gamma": s.gamma, "batch_size": s.batch_size, "seed": seed}
    keywords["learning_rate"] = LinearSchedule(s.learning_rate, 0.1 * s.learning_rate, 1.0)
    network: dict[str, Any] = {"net_arch": [s.width] * 2, "optimizer_kwargs": {"fused": True}}
    if CLASSES[algo] is PPO:
        network["log_std_init"] = s.log_std
        keywords |= {"n_steps": s.rollout_steps, "n_epochs": s.epochs, "ent_coef": s.entropy}
    else:
        target = -(1.0 + s.entropy) * np.prod(env.action_space.shape or ())
        keywords |= {"learning_starts": min(5000, s.steps // (10 * s.hold)), "n_steps": 3}
        keywords |= {"ent_coef": "auto_0.02", "target_entropy": float(target)}
        keywords["buffer_size"] = 500_000
    if algo in ("sac", "tqc"):
        keywords["tau"] = 0.02
    if algo == "crossq":  # it has no target networks, and asks for wider critics and less momentum
        network["net_arch"] = {"pi": [s.width] * 2, "qf": [2 * s.width] * 2}
        network["optimizer_kwargs"]["betas"] = (0.5, 0.999)
    return CLASSES[algo]("MlpPolicy", env, policy_kwargs=network, device="cpu", **keywords)
