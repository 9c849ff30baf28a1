"""A quadruped that gets up from the floor and walks to a goal, with no gait given.

iddp-gym run examples/quadruped.py:Quadruped-v0 --gif quadruped.gif --view 3d
"""

from pathlib import Path

import numpy as np

import iddp_gym as ig
from iddp_gym.costs import BodyAxis, Control, JointPositions, JointSpeeds, SmoothAbs

GOAL = np.array([2.0, 0.0, 0.31])

model = ig.load_model(Path(__file__).with_suffix(".xml"))
dynamics = ig.RobotDynamics.from_mujoco(model, substeps=4)
legs = model.joint_names[1:]


def lying(rng):
    """On its belly with its legs folded, anywhere near the origin and facing any way."""
    x, heading = model.rest_state(), rng.uniform(-np.pi, np.pi)
    x[:2] = rng.uniform(-0.5, 0.5, 2)
    x[3:7] = np.cos(heading / 2), 0, 0, np.sin(heading / 2)
    x[7:19] = np.tile([0.0, 0.7, -1.15], 4) + rng.uniform(-0.05, 0.05, 12)
    x[2] -= dynamics.contact_points(x)[1].min()
    return x


def stands_at_the_goal(states):
    """All through the last half second: within 25 cm of the goal, and up on its legs."""
    last = states[-26:]
    upright = 1 - 2 * (last[:, 4] ** 2 + last[:, 5] ** 2)
    near = np.linalg.norm(last[:, :2] - GOAL[:2], axis=1) < 0.25
    return bool((near & (last[:, 2] > 0.25) & (upright > 0.9)).all())


pose = [
    JointPositions("root", GOAL, (4, 4, 0), norm=SmoothAbs(0.2), name="goal"),
    JointPositions("root", GOAL, (0, 0, 200), name="height"),
    BodyAxis("trunk", weights=10),
    JointPositions(legs, weights=0.3, name="posture"),
    JointSpeeds("root", weights=(0.5, 0.5, 0.5, 0.05, 0.05, 0.05)),
]
task = ig.Task(
    dynamics,
    ig.Cost([*pose, Control(0.3)], final=[term.scaled(10) for term in pose]),
    start=lying,
    steps=300,
    success=stands_at_the_goal,
    planner={
        "horizon": 25,
        "replan_every": 2,
        "iterations": 4,
        "rivals": 0,
        "substeps": 2,
        "softening": 1.0,
    },
)
ig.register("Quadruped-v0", task)
