"""Costs and planner presets for Gymnasium's own MuJoCo robots (v5), which stay unchanged.

A cost asks for forward speed, a healthy range, a posture and little effort. None holds a gait, a
contact schedule or a reference motion.
"""

from collections.abc import Callable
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
K: dict = {}


def k(name, default):
    return K.get(name, default)


def _with_final(terms: list[Term], effort: float, final: float) -> Cost:
    return Cost([*terms, Control(effort)], [term.scaled(final) for term in terms])


def _hopper(model: RobotModel) -> Declaration:
    terms = [
        JointSpeeds("rootx", k("v", 3.0), 1.0, norm=SmoothAbs(1.0)),
        Bounds(
            JointPositions(["rootz", "rooty"]),
            (k("z", 1.0), -k("p", 0.08)),
            (np.inf, k("p", 0.08)),
            (k("wz", 100.0), k("wp", 500.0)),
        ),
        JointPositions(model.joint_names[2:], 0.0, k("wq", 0.3)),
    ]
    return _with_final(terms, k("wu", 0.05), k("f", 10)), {
        "horizon": 50,
        "stride": 2,
        "substeps": 2,
        "replan_every": 2,
    }


def _walker(model: RobotModel) -> Declaration:
    terms = [
        JointSpeeds("rootx", k("v", 5.0), 1.0, norm=SmoothAbs(1.0)),
        Bounds(
            JointPositions(["rootz", "rooty"]),
            (k("z", 1.1), -k("p", 0.4)),
            (1.7, k("p", 0.4)),
            k("wz", 100.0),
        ),
        JointPositions(model.joint_names[2:], 0.0, k("wq", 0.3)),
    ]
    return _with_final(terms, k("wu", 0.1), k("f", 10)), {
        "horizon": 40,
        "stride": 2,
        "substeps": 2,
        "replan_every": 2,
    }


def _half_cheetah(model: RobotModel) -> Declaration:
    terms = [
        JointSpeeds("rootx", k("v", 20.0), 1.0, norm=SmoothAbs(k("w", 5.0))),
        Bounds(
            JointPositions(["rootz", "rooty"]),
            (-0.2, -k("p", 0.3)),
            (0.3, k("p", 0.3)),
            k("wz", 10.0),
        ),
    ]
    return _with_final(terms, k("wu", 0.1), k("f", 3)), {"horizon": 12, "replan_every": 1}


def _ant(model: RobotModel) -> Declaration:
    terms = [
        JointSpeeds(
            "root", (k("v", 10.0), 0, 0, 0, 0, 0), (1.0, 0, 0, 0, 0, 0), norm=SmoothAbs(k("w", 3.0))
        ),
        Bounds(
            JointPositions("root"),
            (-np.inf, -np.inf, 0.4),
            (np.inf, np.inf, k("z", 0.75)),
            k("wz", 100.0),
        ),
        BodyAxis("torso", weights=k("wp", 5.0)),
    ]
    return _with_final(terms, k("wu", 0.5), k("f", 3)), {"horizon": 10, "replan_every": 1}


def _humanoid(model: RobotModel) -> Declaration:
    terms = [
        JointSpeeds(
            "root", (k("v", 3.0), 0, 0, 0, 0, 0), (1.25, 0.3, 0, 0, 0, 0), norm=SmoothAbs(1.0)
        ),
        Bounds(
            JointPositions("root"),
            (-np.inf, -np.inf, k("z", 1.25)),
            (np.inf, np.inf, 1.6),
            k("wz", 200.0),
        ),
        BodyAxis("torso", weights=k("wp", 3.0)),
        JointPositions(model.joint_names[1:], 0.0, k("wq", 0.1)),
    ]
    return _with_final(terms, k("wu", 0.3), k("f", 10)), {
        "horizon": 20,
        "stride": 2,
        "substeps": 3,
        "replan_every": 1,
    }


def _inverted_double_pendulum(model: RobotModel) -> Declaration:
    terms = [
        SitePosition("tip", (0.0, 0.0, 1.2), (0.1, 0.0, 1.0)),
        JointPositions(model.joint_names[1:]),
        JointSpeeds(model.joint_names, 0.0, 0.01),
    ]
    return _with_final(terms, 0.1, 10), {"horizon": 15, "replan_every": 2, "integrator": "rk4"}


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
    "iterations": 5,
    "first_iterations": 30,
    "rivals": 0,
    "first_rivals": 4,
}


def is_stock(env: Any) -> bool:
    return _stock_id(env) in STOCK_ROBOTS


def stock_task(env: Any) -> Task:
    """The task that a planner solves in place of this environment, on the environment's own model."""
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
