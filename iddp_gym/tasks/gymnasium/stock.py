"""Costs and planner presets for Gymnasium's own MuJoCo robots (v5), which stay unchanged.

A cost asks for forward speed, a healthy range, a posture and little effort. None holds a gait, a
contact schedule or a reference motion.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from iddp_gym.costs import (
    BodyAxis,
    Bounds,
    Control,
    JointPositions,
    JointSpeeds,
    SitePosition,
    SmoothAbs,
    Term,
)
from iddp_gym.costs.cost import Cost
from iddp_gym.dynamics.robot import RobotDynamics
from iddp_gym.dynamics.robot_model import RobotModel
from iddp_gym.tasks.task import Task

Declaration = tuple[Cost, dict[str, Any]]
_PLANAR_TRUNK = ["rootz", "rooty"]
_ANY = np.inf
# Rivals come in only after a stumble; in a good stride they would rather stand still.
_RESCUE = {"iterations": 12, "rivals": 9, "rival_noise": 0.2, "rival_hold": 4, "good_enough": 5.0}


def _running(effort: float, *groups: tuple[float, Sequence[Term]]) -> Cost:
    """Each group of terms is charged all along, and at the end times its factor."""
    final = [term.scaled(factor) for factor, terms in groups for term in terms]
    return Cost([*(term for _, terms in groups for term in terms), Control(effort)], final)


def _hopper(model: RobotModel) -> Declaration:
    speed = JointSpeeds("rootx", 2.6, norm=SmoothAbs(1.0))
    posture = [
        Bounds(JointPositions(_PLANAR_TRUNK), (1.0, -0.1), (_ANY, 0.08), (100.0, 500.0)),
        JointPositions(model.joint_names[2:], weights=0.3),
        # An upright shin keeps the foot under the body; otherwise it dives after the speed.
        BodyAxis("leg", weights=3.0),
        JointSpeeds(model.joint_names[2:], weights=0.002),
    ]
    preset = {"stride": 2, "substeps": 2, "horizon": 50, "replan_every": 2, "softening": 1.0}
    return _running(0.05, (2, [speed]), (10, posture)), preset | _RESCUE


def _walker(model: RobotModel) -> Declaration:
    legs = model.joint_names[3:]
    speed = JointSpeeds("rootx", 5.0, norm=SmoothAbs(1.0))
    posture = [
        Bounds(JointPositions(_PLANAR_TRUNK), (1.05, -0.5), (_ANY, 0.5), 200.0),
        JointPositions(_PLANAR_TRUNK, (1.28, -0.1), (10.0, 3.0)),
        JointPositions(legs, weights=0.3),
        *(BodyAxis(shin, weights=3.0) for shin in ("leg", "leg_left")),
        JointSpeeds([*_PLANAR_TRUNK, *legs], weights=[0.025] * 2 + [0.002] * 6),
    ]
    preset = {"stride": 2, "substeps": 2, "horizon": 36, "replan_every": 2, "softening": 3.0}
    return _running(0.2, (1.3, [speed]), (10, posture)), preset | _RESCUE


def _half_cheetah(model: RobotModel) -> Declaration:
    legs = model.joint_names[3:]
    motion: list[Term] = [
        JointSpeeds("rootx", 23.0, norm=SmoothAbs(2.0)),
        JointSpeeds([*_PLANAR_TRUNK, *legs], weights=[0.009] * 2 + [0.0002] * 6),
    ]
    posture = [
        Bounds(JointPositions(_PLANAR_TRUNK), (-0.2, -0.5), (_ANY, 0.5), 5.0),
        JointPositions([*_PLANAR_TRUNK, *legs], weights=[2.0, 0.5] + [0.01] * 6),
    ]
    preset = {"horizon": 12, "iterations": 6, "rivals": 6, "rival_noise": 0.8, "rival_hold": 4}
    return _running(0.033, (1, motion), (2, posture)), preset | {"softening": 1.5}


def _ant(model: RobotModel) -> Declaration:
    speed = JointSpeeds("root", (11.0, 0, 0, 0, 0, 0), (1.0, 0, 0, 0, 0, 0), norm=SmoothAbs(1.0))
    calm = JointSpeeds("root", weights=(0, 0, 0.015, 0.015, 0.015, 0.015))
    posture = [
        Bounds(JointPositions("root"), (-_ANY, -_ANY, 0.35), (_ANY, _ANY, 0.7), 120.0),
        BodyAxis("torso", weights=2.0),
    ]
    preset = {"substeps": 3, "horizon": 10, "iterations": 6, "softening": 5.0, "polish": 8}
    rivals = {"rivals": 12, "first_rivals": 18, "rival_noise": 0.25, "rival_hold": 2}
    return _running(0.5, (3, [speed]), (1, [calm]), (6, posture)), preset | rivals


def _humanoid(model: RobotModel) -> Declaration:
    limbs = model.joint_names[1:]
    speed = JointSpeeds("root", (2.2, 0, 0, 0, 0, 0), (1.0, 0.3, 0, 0, 0, 0), norm=SmoothAbs(1.0))
    calm = JointSpeeds(["root", *limbs], weights=[0, 0] + [0.015] * 4 + [0.0013] * len(limbs))
    posture = [
        Bounds(JointPositions("root"), (-_ANY, -_ANY, 1.15), (_ANY, _ANY, 1.6), 200.0),
        JointPositions(
            ["root", *limbs], [0, 0, 1.3] + [0] * len(limbs), [0, 0, 30.0] + [0.08] * len(limbs)
        ),
        BodyAxis("torso", weights=2.2),
        *(BodyAxis(shin, weights=0.5) for shin in ("left_shin", "right_shin")),
    ]
    preset = {"stride": 2, "substeps": 3, "horizon": 24, "iterations": 12, "R": 0.14}
    return _running(0.6, (1, [speed]), (10, [calm]), (14, posture)), preset


def _inverted_double_pendulum(model: RobotModel) -> Declaration:
    terms = [
        SitePosition("tip", (0.0, 0.0, 1.2), (0.1, 0.0, 1.0)),
        JointPositions(model.joint_names[1:]),
        JointSpeeds(model.joint_names, weights=0.01),
    ]
    return _running(0.1, (10, terms)), {"horizon": 15, "replan_every": 2, "integrator": "rk4"}


STOCK_ROBOTS: dict[str, Callable[[RobotModel], Declaration]] = {
    "Hopper-v5": _hopper,
    "Walker2d-v5": _walker,
    "HalfCheetah-v5": _half_cheetah,
    "Ant-v5": _ant,
    "Humanoid-v5": _humanoid,
    "InvertedDoublePendulum-v5": _inverted_double_pendulum,
}
_SHARED = {
    "integrator": "mujoco_euler",
    "replan_every": 1,
    "iterations": 5,
    "first_iterations": 30,
    "rivals": 0,
    "first_rivals": 4,
}


def is_stock(env: Any) -> bool:
    return _stock_id(env) in STOCK_ROBOTS


def stock_task(env: Any) -> Task:
    """The task that a planner solves in place of this environment, on its own model."""
    if not is_stock(env):
        raise ValueError(
            f"there is no cost for {env}. A planner needs an iddp-gym environment or one of "
            f"{', '.join(STOCK_ROBOTS)}; for another robot, write an ig.Task."
        )
    simulator = env.unwrapped
    dynamics = RobotDynamics.from_mujoco(simulator.model, substeps=simulator.frame_skip)
    cost, preset = STOCK_ROBOTS[_stock_id(env)](dynamics.model)
    return Task(dynamics, cost, dynamics.model.rest_state(), 1000, planner=_SHARED | preset)


def _stock_id(env: Any) -> str:
    kind = type(getattr(env, "unwrapped", None))
    version = kind.__module__.rpartition("_")[2] if kind.__module__.startswith("gymnasium.") else ""
    return f"{kind.__name__.removesuffix('Env')}-{version}"
