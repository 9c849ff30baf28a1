"""The suite's legged bodies, most of which start in any pose and must first get up.

A cost asks for a height, a posture, a speed and little effort. None holds a gait, a contact
schedule or a reference motion.
"""

from functools import partial

import numpy as np

from iddp_gym.costs import (
    BodyAxis,
    Bounds,
    JointPositions,
    JointSpeeds,
    Position,
    SmoothAbs,
    Term,
    Velocity,
)
from iddp_gym.costs.cost import Cost
from iddp_gym.dynamics.robot_model import RobotModel
from iddp_gym.tasks.declaration import Declaration, cost_of
from iddp_gym.tasks.presets import Preset

_ALONG, _UP = (1.0, 0, 0), (0, 0, 1.0)


def _height(frame: str, least: float, weight: float, above: str | None = None) -> Term:
    place, weights = Position(frame, relative_to=above), np.multiply(_UP, weight)
    return Bounds(place, least, weights=weights, norm=SmoothAbs(0.1), name="height")


def _cheetah(model: RobotModel) -> Cost:
    joints = model.joint_names[1:]
    motion: list[Term] = [
        JointSpeeds("rootx", 14.0, norm=SmoothAbs(2.0), name="speed"),
        JointSpeeds(joints, weights=[0.009] * 2 + [0.0002] * 6, name="calm"),
    ]
    posture = JointPositions(joints, weights=[2.0, 1.0] + [0.01] * 6, name="posture")
    return cost_of(0.03, (1, motion), (3, [posture]))


def _hopper(speed: float, model: RobotModel) -> Cost:
    pace = JointSpeeds("rootx", speed, norm=SmoothAbs(0.5), name="speed")
    posture = [
        _height("torso", 0.8, 10.0, above="foot"),
        BodyAxis("torso", weights=0.5, name="upright"),
        Position("torso", 0.0, np.multiply(_ALONG, 3.0), "foot", name="balance"),
        JointSpeeds(model.joint_names[1:], weights=0.003, name="calm"),
    ]
    return cost_of(0.1, (3, [pace]), (10, posture))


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
    limbs, level = model.joint_names[1:], (1.0, 1.0, 0)
    # In the trunk's own axes, since the reward takes any direction.
    target, weights = (speed, 0, 0, 0, 0, 0), (*level, 0, 0, 0)
    pace = Velocity("torso", target, weights, local=True, norm=SmoothAbs(0.5), name="speed")
    calm = [0, 0] + [0.015] * 4 + [0.001] * len(limbs)
    posture = [
        _height("head", 1.5, 15.0),
        BodyAxis("torso", weights=2.0, name="upright"),
        JointPositions(limbs, weights=0.08, name="posture"),
        JointSpeeds(model.joint_names, weights=calm, name="calm"),
        *(BodyAxis(shin, weights=0.5, name=shin) for shin in ("left_shin", "right_shin")),
    ]
    return cost_of(0.3, (2, [pace]), (10, posture))


def _quadruped(speed: float, model: RobotModel) -> Cost:
    target, weights = (speed, 0, 0, 0, 0, 0), (1.0, 0.1, 0, 0, 0, 0.05)
    pace = Velocity("torso", target, weights, local=True, norm=SmoothAbs(0.5), name="speed")
    posture = [
        BodyAxis("torso", weights=3.0, name="upright"),
        JointPositions(model.joint_names[1:], weights=0.05, name="posture"),
    ]
    return cost_of(0.02, (2, [pace]), (5, posture))


_STEADY = {"replan_every": 1, "iterations": 4, "first_iterations": 20, "rivals": 0}
_RIVALS = {"iterations": 6, "rivals": 3, "rival_noise": 0.5, "rival_hold": 4}
_HOPPER = _STEADY | _RIVALS | {"stride": 2, "substeps": 4, "horizon": 25, "softening": 1.0}
_WALKER = _STEADY | {"substeps": 3, "horizon": 28, "softening": 2.0, "replan_every": 2}
_HUMANOID = _STEADY | {"substeps": 2, "horizon": 28, "R": 0.14, "replan_every": 2}
_QUADRUPED = _STEADY | {"stride": 2, "substeps": 2, "horizon": 16, "softening": 2.0}
_SPRINT = Preset(
    settings={"replan_every": 1, "iterations": 6},
    weights={"speed": 3.0, "calm": 4e-4, "posture": 0.03, "effort": 0.03}
    | dict.fromkeys(("left_leg", "right_leg"), 0.2),
)

DECLARED = (
    Declaration(
        "dm_control/cheetah-run-v0",
        "dm_control.suite.cheetah.Cheetah",
        _cheetah,
        step=0.01,
        realtime=_STEADY | _RIVALS | {"stride": 3, "horizon": 18, "substeps": 3, "softening": 1.5},
        best=Preset(settings={"rivals": 6}),
    ),
    *(
        Declaration(
            f"dm_control/hopper-{name}-v0",
            "dm_control.suite.hopper.Hopper",
            partial(_hopper, speed),
            step=0.02,
            realtime=_HOPPER,
            traits={"_hopping": speed > 0},
        )
        for name, speed in (("stand", 0.0), ("hop", 2.5))
    ),
    *(
        Declaration(
            f"dm_control/humanoid-{name}-v0",
            "dm_control.suite.humanoid.Humanoid",
            partial(_humanoid, speed),
            step=0.025,
            realtime=_HUMANOID,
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
            realtime=_QUADRUPED,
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
            realtime=_WALKER,
            best=_SPRINT if name == "run" else Preset(),
            traits={"_move_speed": paid},
        )
        for name, paid, speed in (("stand", 0, 0.0), ("walk", 1, 1.4), ("run", 8, 9.0))
    ),
)
