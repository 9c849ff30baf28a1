"""Makes a declared cost follow the keywords of a Gymnasium robot, and finds those it cannot."""

import inspect
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from iddp_gym.costs.cost import Cost

# The planner reads the simulator, so starts and observations are free. It always stays healthy.
_FREE = ("reset_noise_scale", "terminate_when_unhealthy", "exclude_", "include_", "frame_skip")
_TERMS = {
    "forward_reward_weight": "speed",
    "reward_dist_weight": "distance",
    "reward_near_weight": "near",
    "ctrl_cost_weight": "effort",
    "reward_control_weight": "effort",
}
_LEAST_EFFORT = 0.1  # of the declared weight, which also keeps the solver's steps short


class Keyword(NamedTuple):
    value: Any
    usual: Any


def changed(simulator: Any, kind: type) -> dict[str, Keyword]:
    """Read from the attributes that they set, so that a later edit is seen too."""
    found = {}
    for name, parameter in inspect.signature(kind).parameters.items():
        usual = parameter.default
        value = getattr(simulator, f"_{name}", usual)
        if not (value is usual or np.array_equal(value, usual) or _is_free(name, value, usual)):
            found[name] = Keyword(value, usual)
    return found


def _is_free(name: str, value: Any, usual: Any) -> bool:
    if name.startswith("healthy_"):
        ranged = name.endswith("_range")
        return bool(value[0] <= usual[0] and value[1] >= usual[1] if ranged else value >= 0)
    if name in ("contact_cost_weight", "impact_cost_weight"):
        return bool(0 <= value <= usual)
    return name.startswith(_FREE)


def _can_follow(name: str, value: Any) -> bool:
    return name in _TERMS and bool(np.isfinite(value)) and (value >= 0 or _TERMS[name] == "speed")


def follow(cost: Cost, keywords: Mapping[str, Keyword]) -> None:
    """Changes the terms in place."""
    for name, (value, usual) in keywords.items():
        terms: Any = [term for term in cost.running + cost.final if term.name == _TERMS.get(name)]
        for term in terms if _can_follow(name, value) else ():
            if term.name == "effort":
                share = max(value / usual, _LEAST_EFFORT) if value < usual else 1.0
                term.weights = np.maximum(term.weights + value - usual, term.weights * share)
            else:
                term.weights = term.weights * abs(value / usual)
                term.target = -term.target if value < 0 else term.target


def unfollowed(keywords: Mapping[str, Keyword], followed: Mapping[str, Keyword]) -> Iterator[str]:
    for name, (_, usual) in {**followed, **keywords}.items():
        value = keywords[name].value if name in keywords else usual
        wanted = followed[name].value if name in followed else usual
        wanted = wanted if _can_follow(name, wanted) else usual
        if not np.array_equal(value, wanted):
            yield f"{name}={value!r} (its cost is for {wanted!r})"
