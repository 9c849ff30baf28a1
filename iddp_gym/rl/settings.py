"""The settings with which the shipped baselines were trained, as plain data."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from iddp_gym.support import checks

ALGORITHMS = ("ppo", "sac")


@dataclass(frozen=True)
class Settings:
    steps: int  # of the environment, before holding
    envs: int
    hold: int
    gamma: float
    learning_rate: float  # falls linearly to a tenth by the end of each stage
    width: int  # of both hidden layers
    batch_size: int
    other_starts: float = 0.0  # the share of training episodes that start from `leg_start`
    episode_steps: int | None = None  # cuts training episodes short
    final_steps: int = 0  # so many of the last steps use the task's own starts and length
    log_cost: float = 0.0  # above 0, a step's cost c counts in training as log(1 + c / log_cost)
    rollout_steps: int = 32  # PPO
    epochs: int = 5  # PPO
    log_std: float = -0.7  # PPO, at the start
    entropy: float = 0.0  # PPO: the bonus; SAC: the target for each action, below -1


_DEFAULTS = {
    "ppo": Settings(8_000_000, 128, 1, 0.99, 1e-3, 64, 1024),
    "sac": Settings(1_000_000, 16, 1, 0.99, 1e-3, 128, 256),
}
_STAND_UP = {"other_starts": 0.8, "episode_steps": 120}
_LEG_SAC = {"learning_rate": 1.5e-3, "envs": 128, "entropy": 1.0}
_TUNED: dict[str, dict[str, dict[str, Any]]] = {
    "iddp_gym/DoublePendulum-v0": {
        "ppo": {"steps": 12_000_000, "hold": 5, "gamma": 0.98, "log_std": -0.3},
        "sac": {"steps": 1_600_000, "hold": 4, "gamma": 0.98, "log_cost": 1.0, "entropy": 1.0},
    },
    "iddp_gym/LegStandUp-v0": {
        "ppo": _STAND_UP
        | {"steps": 8_000_000, "hold": 4, "gamma": 0.98, "log_std": -1.5, "entropy": 0.003},
        "sac": _STAND_UP | _LEG_SAC | {"steps": 18_000_000, "hold": 3, "gamma": 0.97},
    },
    "iddp_gym/LegBalance-v0": {
        "ppo": {"other_starts": 0.7, "episode_steps": 160, "hold": 4, "gamma": 0.985}
        | {"steps": 16_000_000, "final_steps": 6_000_000, "log_std": -2.0},
        "sac": _LEG_SAC
        | {"other_starts": 0.5, "episode_steps": 160, "hold": 4, "gamma": 0.98}
        | {"steps": 20_000_000, "final_steps": 5_000_000},
    },
}


def settings_for(env_id: str, algo: str, **overrides: Any) -> Settings:
    base = _DEFAULTS[checks.choice("algo", algo, ALGORITHMS)]
    for name in overrides:
        checks.choice("setting", name, dataclasses.asdict(base))
    base = dataclasses.replace(base, **_TUNED.get(env_id, {}).get(algo, {}))
    # A shorter run keeps the last stage's share.
    share = min(1.0, checks.count("steps", overrides.get("steps", base.steps)) / base.steps)
    overrides = {"final_steps": int(share * base.final_steps)} | overrides
    settings = dataclasses.replace(base, **overrides)
    for name in ("envs", "hold", "width", "batch_size", "rollout_steps", "epochs"):
        checks.count(name, getattr(settings, name))
    for name in ("gamma", "other_starts"):
        if checks.nonnegative(name, getattr(settings, name)) > 1.0:
            raise ValueError(f"{name} must be at most 1, got {getattr(settings, name)}")
    checks.positive("learning_rate", settings.learning_rate)
    checks.nonnegative("entropy", settings.entropy)
    if checks.count("final_steps", settings.final_steps, minimum=0) >= settings.steps:
        raise ValueError(
            f"final_steps must be below steps={settings.steps}, got {settings.final_steps}"
        )
    checks.nonnegative("log_cost", settings.log_cost)
    checks.array("log_std", settings.log_std, ())
    return settings
