"""What a search may change, and the preset at each point of it."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from iddp_gym.costs.cost import BoundCost
from iddp_gym.dynamics.contact_laws import MujocoContact
from iddp_gym.dynamics.mujoco_dynamics import MujocoDynamics
from iddp_gym.dynamics.robot import RobotDynamics
from iddp_gym.planners.control.policy import IDDPPolicy
from iddp_gym.planners.following.settings import Following
from iddp_gym.planners.receding.settings import PlannerSettings
from iddp_gym.support import checks
from iddp_gym.tasks.presets import Preset, with_distinct_names

Point = Mapping[str, float]  # each from -1 to 1, with the start at 0
GROUPS = "settings", "weights", "targets", "following"
_MOST_DIMENSIONS = 200
_WEIGHT_FACTOR, _TARGET_FACTOR = 8.0, 2.0
# By default a setting is searched from its value over this factor to its value times it.
_FACTORS = {
    "horizon": 2.0,
    "iterations": 3.0,
    "replan_every": 3.0,
    "stride": 2.5,
    "rivals": 3.0,
    "rival_noise": 4.0,
    "rival_hold": 3.0,
    "good_enough": 8.0,
    "final_weight": 8.0,
    "softening": 4.0,
    "R": 4.0,
    "polish": 3.0,
    "rescue": 3.0,
    "regularization": 10.0,
    "steadiness": 8.0,
}
_FOLLOWING = {"horizon": 1.7, "replan_every": 2.0, "moment": 2.5, "lead_in": 2.0, "lost": 1.5}
_FOLLOWING |= dict.fromkeys(("iterations", "rescue", "rivals", "ramp"), 3.0)
_FOLLOWING |= dict.fromkeys(("speed", "trunk", "controls", "bounds", "final_weight"), 8.0)
_FOLLOWING |= {"rival_noise": 4.0, "good_enough": 8.0, "cost_to_go": 4.0}
_FROM_ZERO = "rivals", "softening"
_IN_MODEL_STEPS = "horizon", "replan_every", "rival_hold"


class Range(NamedTuple):
    low: float
    start: float
    high: float
    whole: bool = False

    def at(self, position: float) -> float:
        """Even steps in the logarithm: of the value, or of one more if the range holds zero."""
        shift, end = float(self.low == 0), self.high if position > 0 else self.low
        value = (self.start + shift) * ((end + shift) / (self.start + shift)) ** abs(position)
        return round(value - shift) if self.whole else _short(value - shift)


class Space:
    """Settings by their names; factors on a term's numbers as `weights.TERM` and `targets.TERM`.

    The settings of a cycle's follower are `following.NAME`.

    Args:
        start: the preset that `policy` was made with.
        wanted: groups or single names, the latter with an optional `=LOW:HIGH`.
        fixed: settings to leave alone.
    """

    def __init__(
        self, start: Preset, policy: IDDPPolicy, wanted: Iterable[str], fixed: Iterable[str] = ()
    ) -> None:
        self._start, self._settings, self._fixed = start, _numbers_of(policy), set(fixed)
        cost = BoundCost(with_distinct_names(policy.task.cost), policy.task.dynamics)
        self._numbers = {
            f"{group}.{name}": _as_short_as_it_goes(rows)
            for group, read in (("weights", cost.weights), ("targets", cost.target))
            for name in cost.names
            if (rows := read(name)) is not None and rows.any()
        }
        own = vars(policy.following) if policy.cycle else {}
        self._following = {f"following.{name}": value for name, value in own.items()}
        self.ranges: dict[str, Range] = {}
        for text in wanted:
            if text in GROUPS:
                self.ranges = dict(self._defaults(text)) | self.ranges
            else:
                self.ranges.update([self._named(text)])
        checks.count("the number of things to search", len(self.ranges), 1, _MOST_DIMENSIONS)

    def preset_at(self, point: Point) -> Preset:
        parts: dict[str, dict[str, Any]] = {group: {} for group in GROUPS}
        for name, position in point.items():
            value = self.ranges[name].at(position)
            if name in self._numbers:
                group, _, term = name.partition(".")
                parts[group][term] = np.vectorize(_short)(self._numbers[name] * value)
            elif name in self._following:
                parts["following"][name.partition(".")[2]] = value
            else:
                parts["settings"][name] = value
        self._keep_durations(parts["settings"])
        return self._start.then(Preset(None, **parts))

    def _keep_durations(self, settings: dict[str, Any]) -> None:
        """A longer step then coarsens a plan, and does not also lengthen it."""
        if "stride" in settings:
            ratio = self._settings["stride"] / settings["stride"]
            for name in (name for name in _IN_MODEL_STEPS if name not in self._fixed):
                settings[name] = max(1, round(settings.get(name, self._settings[name]) * ratio))

    def _defaults(self, group: str) -> Iterator[tuple[str, Range]]:
        if group == "following":
            if not self._following:
                raise ValueError("following can be searched only with a cycle; give one")
            names = [name for name, value in self._following.items() if value]
        elif group != "settings":
            names = [name for name in self._numbers if name.startswith(f"{group}.")]
        else:
            names = [
                name
                for name in _FACTORS
                if name in self._settings.keys() - self._fixed
                and (self._settings[name] or name in _FROM_ZERO)
            ]
        return ((name, self._usual_range(name)) for name in names)

    def _usual_range(self, name: str) -> Range:
        if name in self._numbers:
            factor = _WEIGHT_FACTOR if name.startswith("weights.") else _TARGET_FACTOR
            return Range(1 / factor, 1.0, factor)
        if name in self._following:
            value, name = self._following[name], name.partition(".")[2]
            factor, whole = _FOLLOWING[name], _is_count(name, Following)
        else:
            value, factor = self._settings[name], _FACTORS.get(name, 3.0)
            whole = _is_count(name, PlannerSettings)
        if not value or name == "rivals":
            return Range(0, value, (value + 1) * factor, whole)
        return Range(max(int(whole), value / factor), value, value * factor, whole)

    def _named(self, text: str) -> tuple[str, Range]:
        name, equals, ends = text.partition("=")
        if name in self._fixed:
            raise ValueError(f"{name} cannot be both set and searched")
        checks.choice(
            "thing to search", name, [*self._settings, *self._numbers, *self._following, *GROUPS]
        )
        if name in GROUPS:
            raise ValueError(f"a range needs a single name, not the group in {text!r}")
        usual = self._usual_range(name)
        if not equals:
            return name, usual
        try:
            low, high = map(float, ends.split(":"))
        except ValueError:
            low = high = math.nan
        if not 0 <= low < high < math.inf:
            raise ValueError(f"write a range as {name}=LOW:HIGH with 0 ≤ LOW < HIGH, got {text!r}")
        start = usual.start if low <= usual.start <= high else math.sqrt(low * high)
        return name, Range(low, start, high, usual.whole)


def _numbers_of(policy: IDDPPolicy) -> dict[str, float]:
    """The settings that are numbers and mean something for this policy's model."""
    settings, model = dict(vars(policy.settings)), policy.model
    law = model.contact if isinstance(model, RobotDynamics) else None
    settings["softening"] = law.softening if isinstance(law, MujocoContact) else None
    if not isinstance(model, RobotDynamics | MujocoDynamics):
        del settings["stride"]
    for of_the_machine in ("threads", "memory_limit", "deadline"):
        del settings[of_the_machine]
    return {name: value for name, value in settings.items() if type(value) in (int, float)}


def _is_count(setting: str, among: type) -> bool:
    types = {field.name: field.type for field in dataclasses.fields(among)}
    return types[setting] in (int, int | None)


def _as_short_as_it_goes(rows: np.ndarray) -> np.ndarray:
    return rows[0, 0] if (rows == rows[0, 0]).all() else rows[0] if len(rows) == 1 else rows


def _short(value: float) -> float:
    return float(f"{value:.4g}")
