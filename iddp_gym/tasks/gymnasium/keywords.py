"""Finds the keywords of a Gymnasium robot that its cost and preset were not written for."""

import functools
import inspect
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from iddp_gym.dynamics.mujoco_dynamics import quiet_mujoco

# The planner reads the simulator, so starts and observations are free. It always stays healthy.
_FREE = ("reset_noise_scale", "terminate_when_unhealthy", "exclude_", "include_")


def unfollowed_keywords(simulator: Any) -> Iterator[str]:
    """Read from the attributes that they set, so that a later edit is seen too."""
    kind: Any = type(simulator)
    for name, parameter in inspect.signature(kind).parameters.items():
        usual = parameter.default
        value = getattr(simulator, f"_{name}", usual)
        if name.startswith("healthy_") and name.endswith("_range"):
            followed = value[0] <= usual[0] and value[1] >= usual[1]
        else:
            followed = name.startswith(_FREE) or value is usual or np.array_equal(value, usual)
        if not followed:
            yield f"{name}={value!r} (its cost is for {usual!r})"
    if not math.isclose(simulator.dt, _usual_step(kind)):
        yield (
            f"frame_skip={simulator.frame_skip} with timestep={simulator.model.opt.timestep:g} "
            f"(its preset is for steps of {_usual_step(kind):g} s)"
        )


@functools.cache
def _usual_step(kind: Any) -> float:
    with quiet_mujoco():
        return float(kind().dt)
