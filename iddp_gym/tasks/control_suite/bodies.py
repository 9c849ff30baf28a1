"""The suite's legged bodies, most of which start in any pose and must first get up.

A cost asks for a height, a posture, a speed and little effort. None holds a gait, a contact
schedule or a reference motion.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from iddp_gym.costs import (
    BodyAxis,
    Bounds,
    CenterOfMass,
    Control,
    JointPositions,
    JointSpeeds,
    Position,
    SmoothAbs,
    Term,
    Velocity,
)
from iddp_gym.costs.constraints import Constraint
from iddp_gym.costs.cost import Cost
from iddp_gym.dynamics.robot_model import RobotModel
from iddp_gym.tasks.declaration import Declaration, cost_of
from iddp_gym.tasks.race import Race

_UP = (0, 0, 1.0)


def _height(
    frame: str, least: float, weight: float, above: str | None = None, name: str = "height"
) -> Term:
    place, weights = Position(frame, relative_to=above), np.multiply(_UP, weight)
    return Bounds(place, least, weights=weights, norm=SmoothAbs(0.1), name=name)


def _cheetah(model: RobotModel) -> Cost:
    joints = model.joint_names[1:]
    motion: list[Term] = [
        JointSpeeds("rootx", 14.0, norm=SmoothAbs(2.0), name="speed"),
        JointSpeeds(joints, weights=[0.009] * 2 + [0.0002] * 6, name="calm"),
    ]
    posture = JointPositions(joints, weights=[2.0, 1.0] + [0.01] * 6, name="posture")
    return cost_of(0.03, (1, motion), (3, [posture]))


def _balance(feet: Sequence[str], weight: float) -> Term:
    level = (weight, weight, 0)
    return CenterOfMass((0, 0, 0), level, relative_to=feet, norm=SmoothAbs(0.1), name="balance")


def _hopper_up(hips: float) -> list[Term]:
    return [
        _height("torso", 0.8, 1.0, above="foot"),
        # Sitting up would raise the trunk too, but there is no way on from there.
        _height("thigh", hips, 5.0, name="hips"),
        BodyAxis("torso", weights=0.2, name="upright"),
    ]


def _hopper_stand(model: RobotModel) -> Cost:
    still = JointSpeeds("rootx", weights=0.2, norm=SmoothAbs(0.5), name="speed")
    calm = JointSpeeds(model.joint_names[1:], weights=0.001, name="calm")
    return cost_of(0.03, (24, [still]), (80, [*_hopper_up(0.6), _balance(["geom:foot"], 5), calm]))


def _hopper_hop(model: RobotModel) -> Cost:
    pace = JointSpeeds("rootx", 2.5, 0.4, norm=SmoothAbs(0.5), name="speed")
    lean = CenterOfMass(relative_to="geom:foot")
    posture = [
        *_hopper_up(0.55),
        _height("calf", 0.25, 4.0, name="knee"),
        Bounds(lean, -0.15, 0.1, (5.0, 0, 0), norm=SmoothAbs(0.1), name="balance"),
    ]
    return cost_of(0.01, (3, [pace]), (60, posture))


def _walker(speed: float, model: RobotModel) -> Cost:
    legs = model.joint_names[3:]
    pace = JointSpeeds("rootx", speed, norm=SmoothAbs(0.5), name="speed")
    posture = [
        _height("torso", 1.25, 15.0),
        BodyAxis("torso", weights=2.0, name="upright"),
        JointPositions(legs, weights=0.1, name="posture"),
        JointSpeeds(legs, weights=0.002, name="calm"),
        # Upright shins keep it off its knees.
        *(BodyAxis(shin, weights=1.0, name=shin) for shin in ("left_leg", "right_leg")),
    ]
    return cost_of(0.1, (2, [pace]), (5, posture))


def _humanoid(speed: float, model: RobotModel) -> Cost:
    limbs = model.joint_names[1:]
    # In the trunk's own axes, since the reward takes any direction.
    target, weights = (speed, 0, 0, 0, 0, 0), (1.5, 0.75, 0, 0, 0, 0)
    pace = Velocity("torso", target, weights, local=True, norm=SmoothAbs(0.5), name="speed")
    calm = [0, 0] + [0.015] * 4 + [0.001] * len(limbs)
    posture = [
        _height("head", 1.55, 10.0),
        _height("pelvis", 0.85, 10.0, name="hips"),
        _balance(["left_foot", "right_foot"], 10.0),
        BodyAxis("torso", weights=0.5, name="upright"),
        JointPositions(limbs, weights=0.04, name="posture"),
        JointSpeeds(model.joint_names, weights=calm, name="calm"),
    ]
    return cost_of(0.15, (2, [pace]), (10, posture))


def _quadruped(speed: float, model: RobotModel) -> Cost:
    target, weights = (speed, 0, 0, 0, 0, 0), (1.0, 0.1, 0, 0, 0, 0.05)
    pace = Velocity("torso", target, weights, local=True, norm=SmoothAbs(0.5), name="speed")
    posture = [
        BodyAxis("torso", weights=12.0, name="upright"),
        JointPositions(model.joint_names[1:], weights=0.05, name="posture"),
    ]
    return cost_of(0.02, (2, [pace]), (5, posture))


_STEADY = {"replan_every": 1, "iterations": 4, "first_iterations": 20, "rivals": 0}
_DAMPED = _STEADY | {"integrator": "damped_euler"}
_RIVALS = {"iterations": 6, "rivals": 3, "rival_noise": 0.5, "rival_hold": 4}
# Rivals come in only while a plan does not end on its feet.
_RESCUE = _RIVALS | {"rivals": 6, "rival_noise": 1.0, "good_enough": 0.3, "replan_every": 2}
_HOPPER = _DAMPED | _RESCUE | {"stride": 2, "substeps": 2, "horizon": 25, "softening": 1.0}
_WALKER = _DAMPED | _RESCUE | {"substeps": 3, "horizon": 24, "softening": 1.0, "good_enough": 2.0}
_HUMANOID = _DAMPED | {"substeps": 2, "horizon": 28, "R": 0.2, "replan_every": 2, "rescue": 16}
_QUADRUPED = _DAMPED | {"stride": 2, "substeps": 2, "horizon": 16, "softening": 1.0}

DECLARED = (
    Declaration(
        "dm_control/cheetah-run-v0",
        "dm_control.suite.cheetah.Cheetah",
        _cheetah,
        step=0.01,
        settings=_STEADY | _RIVALS | {"stride": 3, "horizon": 18, "substeps": 3, "softening": 1.5},
    ),
    *(
        Declaration(
            f"dm_control/hopper-{name}-v0",
            "dm_control.suite.hopper.Hopper",
            cost,
            step=0.02,
            settings=_HOPPER,
            traits={"_hopping": name == "hop"},
        )
        for name, cost in (("stand", _hopper_stand), ("hop", _hopper_hop))
    ),
    *(
        Declaration(
            f"dm_control/humanoid-{name}-v0",
            "dm_control.suite.humanoid.Humanoid",
            partial(_humanoid, speed),
            step=0.025,
            settings=_HUMANOID,
            traits={"_move_speed": paid},
        )
        for name, paid, speed in (("stand", 0, 0.0), ("walk", 1, 1.4), ("run", 10, 5.0))
    ),
    *(
        Declaration(
            f"dm_control/quadruped-{name}-v0",
            "dm_control.suite.quadruped.Move",
            partial(_quadruped, speed),
            step=0.02,
            settings=_QUADRUPED,
            traits={"_desired_speed": paid},
        )
        for name, paid, speed in (("walk", 0.5, 0.9), ("run", 5, 6.0))
    ),
    *(
        Declaration(
            f"dm_control/walker-{name}-v0",
            "dm_control.suite.walker.PlanarWalker",
            partial(_walker, speed),
            step=0.025,
            settings=_WALKER,
            traits={"_move_speed": paid},
        )
        for name, paid, speed in (("stand", 0, 0.0), ("walk", 1, 1.4), ("run", 8, 9.0))
    ),
)


def _above(frame: str, least: float, relative_to: str | None = None) -> Constraint:
    place = Position(frame, relative_to=relative_to, name="height")
    return Constraint(place, (-np.inf, -np.inf, least))


def _aligned(body: str, axis: tuple[float, float, float], most: float) -> Constraint:
    """The body's axis stays this near the world's, in each coordinate."""
    return Constraint(BodyAxis(body, axis, axis=axis, name=f"axis {axis}"), -most, most)


# The humanoid loses a fifth of its reward, which is about 0.7, for each unit of the mean square.
_SMALL_CONTROL = Control(0.7 / 5 / 21, name="effort")
# The reward is 1 from the speed that is paid in full. The pay is its slope below that.
RACES = {
    "dm_control/cheetah-run-v0": Race(1 / 10, [], top_speed=10.0),
    "dm_control/hopper-hop-v0": Race(1 / 2, [], [_above("body:torso", 0.6, "body:foot")], 2.0),
    "dm_control/walker-run-v0": Race(
        5 / 6 / 8, [], [_above("body:torso", 1.15), _aligned("torso", _UP, 0.6)], 8.0
    ),
    "dm_control/humanoid-run-v0": Race(
        5 / 6 / 10, [_SMALL_CONTROL], [_above("body:head", 1.33), _aligned("torso", _UP, 0.5)], 10.0
    ),
    "dm_control/quadruped-run-v0": Race(
        1 / 5, [], [_aligned("torso", _UP, 0.4), _aligned("torso", (1.0, 0, 0), 0.4)], 5.0
    ),
}
