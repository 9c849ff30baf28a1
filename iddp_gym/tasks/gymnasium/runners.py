"""Gymnasium's robots that are paid for their forward speed.

A cost asks for that speed, a healthy range, a posture and little effort. None holds a gait, a
contact schedule or a reference motion.
"""

from collections.abc import Callable
from typing import Any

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
)
from iddp_gym.costs.constraints import Constraint
from iddp_gym.costs.cost import Cost
from iddp_gym.dynamics.robot_model import RobotModel
from iddp_gym.tasks.declaration import Declaration, cost_of
from iddp_gym.tasks.race import Race

_TRUNK = ["rootz", "rooty"]
_ANY = np.inf


def _hopper(model: RobotModel) -> Cost:
    speed = JointSpeeds("rootx", 2.6, norm=SmoothAbs(1.0), name="speed")
    posture = [
        Bounds(JointPositions(_TRUNK), (1.0, -0.1), (_ANY, 0.08), (100.0, 500.0), name="healthy"),
        JointPositions(model.joint_names[2:], weights=0.3, name="posture"),
        # An upright shin keeps the foot under the body; otherwise it dives after the speed.
        BodyAxis("leg", weights=3.0, name="shin"),
        JointSpeeds(model.joint_names[2:], weights=0.002, name="calm"),
    ]
    return cost_of(0.05, (2, [speed]), (10, posture))


def _walker(model: RobotModel) -> Cost:
    legs, feet = model.joint_names[3:], ["foot_geom", "foot_left_geom"]
    speed = JointSpeeds("rootx", 5.2, 4.0, norm=SmoothAbs(1.0), name="speed")
    posture = [
        Bounds(JointPositions(_TRUNK), (1.05, -0.8), (_ANY, 0.5), 300.0, name="healthy"),
        # Its hips only swing back, so it must lean back to get a foot in front.
        JointPositions(_TRUNK, (1.25, -0.35), (20.0, 10.0), name="trunk"),
        JointPositions(legs, (-0.35, 0, 0) * 2, 0.2, name="posture"),
        # Otherwise it dives after the speed, and its feet never catch up.
        CenterOfMass(weights=(40.0, 0, 0), relative_to=feet, name="balance"),
        *(BodyAxis(shin, weights=1.5, name=shin) for shin in ("leg", "leg_left")),
        JointSpeeds([*_TRUNK, *legs], weights=[0.025] * 2 + [0.002] * 6, name="calm"),
    ]
    return cost_of(0.12, (1, [speed]), (8, posture))


def _half_cheetah(model: RobotModel) -> Cost:
    joints = [*_TRUNK, *model.joint_names[3:]]
    motion: list[Term] = [
        JointSpeeds("rootx", 23.0, norm=SmoothAbs(2.0), name="speed"),
        JointSpeeds(joints, weights=[0.009] * 2 + [0.0002] * 6, name="calm"),
    ]
    posture = [
        Bounds(JointPositions(_TRUNK), (-0.2, -0.5), (_ANY, 0.5), 5.0, name="upright"),
        JointPositions(joints, weights=[2.0, 0.5] + [0.01] * 6, name="posture"),
    ]
    return cost_of(0.033, (1, motion), (2, posture))


def _ant(model: RobotModel) -> Cost:
    forward = np.eye(6)[0]
    speed = JointSpeeds("root", 11.0 * forward, forward, norm=SmoothAbs(1.0), name="speed")
    calm = JointSpeeds("root", weights=(0, 0, 0.015, 0.015, 0.015, 0.015), name="calm")
    heights = (-_ANY, -_ANY, 0.35), (_ANY, _ANY, 0.7)
    posture = [
        Bounds(JointPositions("root"), *heights, 120.0, name="healthy"),
        # A leap above 1 m ends the episode, and the soft bound alone lets a good one through.
        Bounds(JointPositions("root"), -_ANY, (_ANY, _ANY, 0.85), 800.0, name="ceiling"),
        BodyAxis("torso", weights=2.0, name="upright"),
    ]
    return cost_of(0.375, (3, [speed]), (1, [calm]), (6, posture))


def _humanoid(model: RobotModel) -> Cost:
    limbs, planar = model.joint_names[1:], (1.4, 0.4, 0, 0, 0, 0)
    speed = JointSpeeds("root", (2.6, 0, 0, 0, 0, 0), planar, norm=SmoothAbs(1.0), name="speed")
    calm = [0, 0] + [0.004] * 4 + [0.0004] * len(limbs)
    heights = (-_ANY, -_ANY, 1.15), (_ANY, _ANY, 1.6)
    posture = [
        Bounds(JointPositions("root"), *heights, 750.0, name="healthy"),
        JointPositions("root", (0, 0, 1.3), (0, 0, 20.0), name="height"),
        JointPositions(limbs, weights=0.05, name="posture"),
        BodyAxis("torso", weights=3.0, name="upright"),
        # Without these it turns as it runs, and trips over its own feet.
        BodyAxis("pelvis", (0, 1.0, 0), 2.0, axis=(0, 1.0, 0), name="heading"),
        Position("geom:left_foot", (0, 0.2, 0), (0, 10.0, 0), "geom:right_foot", name="stance"),
        *(BodyAxis(shin, weights=0.1, name=shin) for shin in ("left_shin", "right_shin")),
    ]
    calmness = JointSpeeds(model.joint_names, weights=calm, name="calm")
    return cost_of(0.8, (1, [speed]), (10, [calmness]), (14, posture))


def _swimmer(model: RobotModel) -> Cost:
    speed = JointSpeeds("slider1", 5.0, norm=SmoothAbs(1.0), name="speed")
    heading = JointPositions("free_body_rot", weights=0.05, name="heading")
    return cost_of(0.01, (0, [speed]), (10, [heading]))


_EULER = {
    "integrator": "damped_euler",
    "replan_every": 1,
    "iterations": 5,
    "first_iterations": 30,
    "rivals": 0,
    "first_rivals": 4,
}
# Rivals come in only after a stumble; in a good stride they would rather stand still.
_RESCUE = {"iterations": 12, "rivals": 9, "rival_noise": 0.2, "rival_hold": 4, "good_enough": 5.0}
_PLANAR = _EULER | _RESCUE | {"stride": 2, "substeps": 2, "replan_every": 2}

DECLARED = (
    Declaration(
        "Hopper-v5",
        "gymnasium.envs.mujoco.hopper_v5.HopperEnv",
        _hopper,
        step=0.008,
        settings=_PLANAR | {"horizon": 50, "softening": 1.0},
    ),
    Declaration(
        "Walker2d-v5",
        "gymnasium.envs.mujoco.walker2d_v5.Walker2dEnv",
        _walker,
        step=0.008,
        settings=_PLANAR
        | {"horizon": 24, "substeps": 4, "softening": 2.0, "replan_every": 1}
        | {"iterations": 6, "rivals": 4, "good_enough": 7.0},
    ),
    Declaration(
        "HalfCheetah-v5",
        "gymnasium.envs.mujoco.half_cheetah_v5.HalfCheetahEnv",
        _half_cheetah,
        step=0.05,
        settings=_EULER
        | {"horizon": 12, "iterations": 6, "softening": 1.5}
        | {"rivals": 6, "rival_noise": 0.8, "rival_hold": 4},
    ),
    Declaration(
        "Ant-v5",
        "gymnasium.envs.mujoco.ant_v5.AntEnv",
        _ant,
        step=0.05,
        settings=_EULER
        | {"substeps": 3, "horizon": 8, "iterations": 6, "softening": 12.0, "polish": 8}
        | {"rivals": 8, "rival_noise": 0.6, "rival_hold": 2, "final_weight": 1.4},
    ),
    Declaration(
        "Humanoid-v5",
        "gymnasium.envs.mujoco.humanoid_v5.HumanoidEnv",
        _humanoid,
        step=0.015,
        settings=_EULER
        | {"stride": 2, "substeps": 2, "horizon": 17, "iterations": 4, "R": 0.25}
        | {"regularization": 0.003, "rescue": 32},
    ),
    Declaration(
        "Swimmer-v5",
        "gymnasium.envs.mujoco.swimmer_v5.SwimmerEnv",
        _swimmer,
        step=0.04,
        settings=_EULER | {"stride": 2, "substeps": 4, "horizon": 50, "replan_every": 3},
    ),
)


def _race(env: Any, joints: Any = None, *ranges: tuple[float, float]) -> Race:
    """With a healthy range for each of the joints' positions."""
    effort = [Control(env._ctrl_cost_weight, name="effort")]
    if not ranges:
        return Race(env._forward_reward_weight, effort)
    healthy = Constraint(JointPositions(joints, name="healthy"), *np.transpose(ranges))
    return Race(env._forward_reward_weight, effort, [healthy], alive=env._healthy_reward)


def _planar_race(env: Any) -> Race:
    return _race(env, _TRUNK, env._healthy_z_range, env._healthy_angle_range)


def _spatial_race(env: Any) -> Race:
    return _race(env, "root", (-_ANY, _ANY), (-_ANY, _ANY), env._healthy_z_range)


# By id, from the unwrapped environment, so that they follow its keywords.
RACES: dict[str, Callable[[Any], Race]] = {
    "Hopper-v5": _planar_race,
    "Walker2d-v5": _planar_race,
    "HalfCheetah-v5": _race,
    "Ant-v5": _spatial_race,
    "Humanoid-v5": _spatial_race,
    "Swimmer-v5": _race,
}
