"""The planner's settings for the built-in tasks. Times are in seconds here, and become steps."""

from typing import Any

_PRESETS: dict[str, dict[str, Any]] = {
    "double_pendulum": {"ahead": 3.0, "replan": 0.1, "model_step": 0.02},
    "leg_stand_up": {"ahead": 1.0, "replan": 0.1, "model_step": 0.01},
    "leg_balance": {"ahead": 0.5, "replan": 0.05, "model_step": 0.01},
}


def preset(name: str, timestep: float) -> dict[str, Any]:
    settings = dict(_PRESETS[name])
    stride = max(1, round(settings.pop("model_step") / timestep))
    horizon = max(1, round(settings.pop("ahead") / (stride * timestep)))
    replan_every = max(1, round(settings.pop("replan") / (stride * timestep)))
    return {"horizon": horizon, "replan_every": replan_every, "stride": stride, **settings}
