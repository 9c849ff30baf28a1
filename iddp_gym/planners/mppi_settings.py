"""The settings of MPPI, and its presets for the built-in tasks."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from iddp_gym.dynamics.interface import Dynamics
from iddp_gym.planners.control.settings import PlannerSettings
from iddp_gym.support import checks
from iddp_gym.tasks.builtin.catalogue import TASKS
from iddp_gym.tasks.task import Task

_LIMITS = {
    "samples": 100_000,
    "horizon": 10_000,
    "replan_every": 10_000,
    "knot_every": 10_000,
    "iterations": 1000,
    "stride": 10_000,
}
_MOST_KNOTS, _MOST_DRAWS = 1000, 10_000_000
# Times are in seconds here, and become steps.
_PRESETS: dict[str, dict[str, Any]] = {
    "iddp_gym/DoublePendulum-v0": {
        "seconds": {"step": 0.02, "horizon": 0.8, "replan_every": 0.02, "knot_every": 0.14},
        "samples": 320,
        "spread": 3.0,
        "least_spread": 0.008,
        "degree": 2,
        "final_weight": 4.0,
        "damping": 0.085,
    },
    "iddp_gym/LegStandUp-v0": {
        "seconds": {"step": 0.01, "horizon": 0.5, "replan_every": 0.04, "knot_every": 0.1},
        "samples": 192,
        "spread": 2.0,
        "final_weight": 0.3,
        "stiffness": 2.0,
        "damping": 0.06,
    },
    "iddp_gym/LegBalance-v0": {
        "seconds": {"step": 0.01, "horizon": 0.66, "replan_every": 0.04, "knot_every": 0.12},
        "samples": 128,
        "temperature": 0.04,
        "spread": 3.5,
        "least_spread": 0.015,
        "final_weight": 0.3,
        "stiffness": 4.0,
        "damping": 0.07,
    },
}


@dataclass(frozen=True)
class MPPISettings:
    """The keywords of `MPPIPolicy`. Steps are the model's: each is `stride` of the environment's.

    Attributes:
        horizon: the steps that a rollout looks ahead.
        knot_every: the steps between the spline's knots.
        stride: as for `IDDPPolicy`.
        samples: the rollouts in each iteration.
        iterations: the updates of the spline in each replan.
        replan_every: the steps between replans.
        temperature: as a share of the lowest cost sampled.
        least_temperature: in units of cost. Near the goal it keeps a lucky sample from winning.
        spread, least_spread: each sample draws its noise at the first and last knots between these,
            evenly in the logarithm, so that one setting explores and refines. They are shares of
            half the control range.
        degree: of the spline, from 0 (steps) to 3 (cubic).
        final_weight: a factor on the task's final cost.
        stiffness, damping: of a servo on each motor's joint, in units of control for each radian
            and radian a second. With a stiffness, the spline sets the joints' targets.
    """

    horizon: int
    knot_every: int
    stride: int = 1
    samples: int = 128
    iterations: int = 1
    replan_every: int = 2
    temperature: float = 0.02
    least_temperature: float = 1e-12
    spread: float = 1.0
    least_spread: float = 0.01
    degree: int = 1
    final_weight: float = 1.0
    stiffness: float = 0.0
    damping: float = 0.0

    def __post_init__(self) -> None:
        for name, limit in _LIMITS.items():
            checks.count(name, getattr(self, name), 1 + (name == "samples"), limit)
        knots = checks.count(
            "horizon / knot_every", self.horizon // self.knot_every, 0, _MOST_KNOTS
        )
        checks.count("samples times knots", self.samples * knots, 0, _MOST_DRAWS)
        checks.count("degree", self.degree, minimum=0, limit=3)
        for name in ("temperature", "least_temperature", "spread", "least_spread"):
            checks.positive(name, getattr(self, name))
        for name in ("final_weight", "stiffness", "damping"):
            checks.nonnegative(name, getattr(self, name))
        for name, most in (("replan_every", "horizon"), ("least_spread", "spread")):
            if getattr(self, name) > getattr(self, most):
                raise ValueError(
                    f"{name} must not exceed {most}={getattr(self, most)}, "
                    f"got {getattr(self, name)}"
                )


def settings_and_model(task: Task, overrides: Mapping[str, Any]) -> tuple[MPPISettings, Dynamics]:
    """A task that has no preset for MPPI gives it the model and the horizon that iDDP has."""
    for name in overrides:
        checks.choice("mppi setting", name, [f.name for f in dataclasses.fields(MPPISettings)])
    preset = _preset(task)
    planner = PlannerSettings() if preset else PlannerSettings.of(task, {})
    chosen = (preset or {"horizon": planner.horizon, "stride": planner.stride}) | dict(overrides)
    horizon = checks.count("horizon", chosen["horizon"])
    if "replan_every" not in overrides:
        chosen["replan_every"] = min(chosen.get("replan_every", MPPISettings.replan_every), horizon)
    if "least_spread" not in overrides:
        spread = checks.positive("spread", chosen.get("spread", MPPISettings.spread))
        chosen["least_spread"] = min(chosen.get("least_spread", MPPISettings.least_spread), spread)
    settings = MPPISettings(**{"knot_every": max(1, horizon // 6)} | chosen)
    return settings, dataclasses.replace(planner, stride=settings.stride).model_of(task.dynamics)


def _preset(task: Task) -> dict[str, Any]:
    """A built-in task is known by its starts, whatever its keywords."""
    for env_id, preset in _PRESETS.items():
        if task.dynamics.dt and TASKS[env_id]().start is task.start:
            settings, seconds = dict(preset), dict(preset["seconds"])
            stride = max(1, round(seconds.pop("step") / task.dynamics.dt))
            step = stride * task.dynamics.dt
            del settings["seconds"]
            steps = {name: max(1, round(time / step)) for name, time in seconds.items()}
            return {"stride": stride} | steps | settings
    return {}
