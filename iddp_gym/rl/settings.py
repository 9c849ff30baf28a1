"""The settings with which the shipped baselines were trained, as plain data."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from iddp_gym.support import checks

ALGORITHMS = ("ppo", "sac", "tqc", "crossq", "ppo-shaped", "taught")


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
    entropy: float = 0.0  # PPO: the bonus; the others: the target for each action, below -1
    rise: float = 0.0  # above 0, the leg trains on this times its height, plus a bonus at the goal
    lessons: int = 0  # taught: the episodes in which the planner says what it would do


_LIMITS = {
    "steps": 10**12,
    "envs": 100_000,
    "hold": 10_000,
    "width": 4096,
    "batch_size": 1_000_000,
    "rollout_steps": 100_000,
    "epochs": 1000,
}
_MOST_LESSONS, _LARGEST_ROLLOUT = 100_000, 50_000_000
_PPO = Settings(8_000_000, 128, 1, 0.99, 1e-3, 64, 1024)
_OFF_POLICY = Settings(1_000_000, 16, 1, 0.99, 1e-3, 128, 256)
_DEFAULTS = {
    "ppo": _PPO,
    "ppo-shaped": dataclasses.replace(_PPO, rise=2.0),
    "sac": _OFF_POLICY,
    "tqc": _OFF_POLICY,
    "crossq": _OFF_POLICY,
    "taught": dataclasses.replace(_PPO, learning_rate=3e-4, width=128, log_std=-1.5, lessons=300),
}

_PENDULUM = {"steps": 1_600_000, "hold": 4, "gamma": 0.98, "log_cost": 1.0, "entropy": 1.0}
_STAND_UP = {"other_starts": 0.8, "episode_steps": 120}
_RISE = {"rise": 2.0, "hold": 4, "gamma": 0.98, "other_starts": 0.7, "episode_steps": 200}
_LEG = {"learning_rate": 1.5e-3, "envs": 128, "entropy": 1.0}
_BALANCE = {"other_starts": 0.5, "episode_steps": 160, "hold": 4, "gamma": 0.98}
_TUNED: dict[str, dict[str, dict[str, Any]]] = {
    "iddp_gym/DoublePendulum-v0": {
        "ppo": {"steps": 12_000_000, "hold": 5, "gamma": 0.98, "log_std": -0.3},
        **dict.fromkeys(("sac", "tqc", "crossq"), _PENDULUM),
        "taught": {"hold": 4, "gamma": 0.98},
    },
    "iddp_gym/LegStandUp-v0": {
        "ppo": _STAND_UP
        | {"steps": 8_000_000, "hold": 4, "gamma": 0.98, "log_std": -1.5, "entropy": 0.003},
        "sac": _STAND_UP | _LEG | {"steps": 18_000_000, "hold": 3, "gamma": 0.97},
        **dict.fromkeys(("tqc", "crossq"), _RISE | {"steps": 20_000_000, "envs": 32}),
        "ppo-shaped": _RISE
        | {"steps": 200_000_000, "envs": 512, "width": 128, "batch_size": 2048}
        | {"learning_rate": 7e-4, "entropy": 0.005},
        "taught": _RISE | {"steps": 12_000_000, "envs": 256, "batch_size": 2048},
    },
    "iddp_gym/LegBalance-v0": {
        "ppo": {"other_starts": 0.7, "episode_steps": 160, "hold": 4, "gamma": 0.985}
        | {"steps": 16_000_000, "final_steps": 6_000_000, "log_std": -2.0},
        **dict.fromkeys(
            ("sac", "tqc", "crossq"),
            _LEG | _BALANCE | {"steps": 20_000_000, "final_steps": 5_000_000},
        ),
        "taught": {"hold": 4, "gamma": 0.985, "log_std": -2.0},
    },
}


def settings_for(env_id: str, algo: str, **overrides: Any) -> Settings:
    base = _DEFAULTS[checks.choice("algo", algo, ALGORITHMS)]
    for name in overrides:
        checks.choice("setting", name, dataclasses.asdict(base))
    base = dataclasses.replace(base, **_TUNED.get(env_id, {}).get(algo, {}))
    # A shorter run keeps the shares of its lessons and of its last stage.
    share = min(1.0, checks.count("steps", overrides.get("steps", base.steps)) / base.steps)
    shortened = {
        "final_steps": int(share * base.final_steps),
        "lessons": base.lessons and max(2, int(share * base.lessons)),
    }
    settings = dataclasses.replace(base, **shortened | overrides)
    _check(settings, algo)
    if (settings.rise or settings.other_starts) and not env_id.startswith("iddp_gym/Leg"):
        raise ValueError(f"ppo-shaped, rise and other_starts are for the leg's tasks, not {env_id}")
    return settings


def _check(settings: Settings, algo: str) -> None:
    for name, limit in _LIMITS.items():
        checks.count(name, getattr(settings, name), limit=limit)
    rollout = settings.envs * settings.rollout_steps
    checks.count("envs times rollout_steps", rollout, limit=_LARGEST_ROLLOUT)
    for name in ("gamma", "other_starts"):
        if checks.nonnegative(name, getattr(settings, name)) > 1.0:
            raise ValueError(f"{name} must be at most 1, got {getattr(settings, name)}")
    checks.positive("learning_rate", settings.learning_rate)
    for name in ("entropy", "log_cost", "rise"):
        checks.nonnegative(name, getattr(settings, name))
    if checks.count("final_steps", settings.final_steps, minimum=0) >= settings.steps:
        raise ValueError(
            f"final_steps must be below steps={settings.steps}, got {settings.final_steps}"
        )
    checks.array("log_std", settings.log_std, ())
    if settings.rise and settings.log_cost:
        raise ValueError("rise and log_cost each replace the reward: set one of them to 0")
    if checks.count("lessons", settings.lessons, algo == "taught", _MOST_LESSONS) and (
        algo != "taught"
    ):
        raise ValueError(f"lessons={settings.lessons} needs the algo taught, got {algo}")
