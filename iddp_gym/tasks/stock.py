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


def _loco(speed, stay, rates):
    return Cost(
        [speed, *stay, *rates, Control(k("wu", 0.1))],
        [
            speed.scaled(k("fv", 3)),
            *(t.scaled(k("f", 10)) for t in stay),
            *(t.scaled(k("fr", 10)) for t in rates),
        ],
    )


def _planar(model, z, p, bodies=()):
    legs = model.joint_names[3:]
    return _loco(
        JointSpeeds("rootx", k("v", 4.0), 1.0, norm=SmoothAbs(k("w", 1.0))),
        [
            Bounds(JointPositions(["rootz", "rooty"]), (z, -p), (np.inf, p), k("wb", 200.0)),
            JointPositions(
                ["rootz", "rooty"],
                (z + k("dz", 0.15), k("lean", 0.0) - k("back", 0.0)),
                (k("wz", 10.0), k("wp", 3.0)),
            ),
            JointPositions(legs, k("q0", 0.0), k("wq", 0.3)),
        ],
        [
            JointSpeeds(legs, 0.0, k("wv", 0.002)),
            JointSpeeds(["rootz", "rooty"], 0.0, k("wr", 0.03)),
        ],
    )


def _hopper(model):
    return _planar(model, 0.95, 0.1), {"horizon": 50, "stride": 2, "substeps": 2, "replan_every": 2}


def _walker(model):
    return _planar(model, 1.05, 0.5, ["leg", "leg_left"] if k("wa", 0) else []), {
        "horizon": 40,
        "stride": 2,
        "substeps": 2,
        "replan_every": 2,
    }


def _half_cheetah(model):
    return _planar(model, -0.2, 0.5), {"horizon": 12, "replan_every": 1}


def _spatial(model, low, z, high, bodies=()):
    legs = model.joint_names[1:]
    return _loco(
        JointSpeeds(
            "root",
            (k("v", 4.0), 0, 0, 0, 0, 0),
            (1.0, k("wy", 0.1), 0, 0, 0, 0),
            norm=SmoothAbs(k("w", 1.0)),
        ),
        [
            Bounds(
                JointPositions("root"),
                (-np.inf, -np.inf, low),
                (np.inf, np.inf, high),
                k("wb", 200.0),
            ),
            JointPositions("root", (0, 0, z), (0, 0, k("wz", 10.0))),
            BodyAxis("torso", weights=k("wp", 3.0)),
            JointPositions(legs, 0.0, k("wq", 0.3)),
        ],
        [
            JointSpeeds(legs, 0.0, k("wv", 0.002)),
            JointSpeeds("root", 0.0, k("wr", 0.03) * np.array([0, 0, 1, 1, 1, 1])),
        ],
    )


def _ant(model):
    return _spatial(model, 0.4, 0.55, 0.75), {"horizon": 10, "replan_every": 1}


def _humanoid(model):
    return _spatial(model, 1.15, 1.3, 1.6), {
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
