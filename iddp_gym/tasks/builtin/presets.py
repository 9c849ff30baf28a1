"""The planner's settings for the built-in tasks. Times are in seconds here, and become steps."""

from typing import Any

_LEG: dict[str, Any] = {
    "seconds": {"step": 0.01, "horizon": 0.5, "replan_every": 0.05, "rival_hold": 0.1},
    "iterations": 12,
    "rivals": 3,
    "rival_noise": 0.1,
    "good_enough": 0.005,
}
_PRESETS: dict[str, dict[str, Any]] = {
    "double_pendulum": {
        "seconds": {"step": 0.02, "horizon": 1.08, "replan_every": 0.1, "rival_hold": 0.3},
        "iterations": 12,
        "first_iterations": 21,
        "rivals": 9,
        "first_rivals": 36,
        "rival_noise": 1.0,
        "final_weight": 6.0,
        "good_enough": 0.005,
    },
    "leg_stand_up": _LEG
    | {"first_iterations": 20, "rivals": 1, "first_rivals": 12, "steadiness": 3.0},
    "leg_balance": _LEG,
}


def preset(name: str, timestep: float) -> dict[str, Any]:
    settings = dict(_PRESETS[name])
    seconds = dict(settings.pop("seconds"))
    stride = max(1, round(seconds.pop("step") / timestep))
    steps = {key: max(1, round(time / (stride * timestep))) for key, time in seconds.items()}
    return {"stride": stride, **steps, **settings}
