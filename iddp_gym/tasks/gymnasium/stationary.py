"""Gymnasium's robots that go nowhere: the pendulums, the arms and the humanoid that gets up."""

from iddp_gym.costs import L2, BodyAxis, JointPositions, JointSpeeds, Position, SmoothAbs
from iddp_gym.costs.cost import Cost
from iddp_gym.dynamics.robot_model import RobotModel
from iddp_gym.tasks.declaration import Declaration, cost_of


def _inverted_pendulum(model: RobotModel) -> Cost:
    terms = [
        JointPositions(model.joint_names, weights=(1.0, 10.0), name="posture"),
        JointSpeeds(model.joint_names, weights=0.1, name="calm"),
    ]
    return cost_of(0.1, (10, terms))


def _inverted_double_pendulum(model: RobotModel) -> Cost:
    terms = [
        Position("tip", (0.0, 0.0, 1.2), (0.1, 0.0, 1.0), name="tip"),
        JointPositions(model.joint_names[1:], name="posture"),
        JointSpeeds(model.joint_names, weights=0.01, name="calm"),
    ]
    return cost_of(0.1, (10, terms))


def _reacher(model: RobotModel) -> Cost:
    reach = Position("fingertip", relative_to="target", norm=L2(0.003), name="distance")
    return cost_of(1.0, (5, [reach]))


def _pusher(model: RobotModel) -> Cost:
    terms = [
        Position("object", relative_to="goal", norm=L2(0.01), name="distance"),
        Position("tips_arm", 0.0, 0.25, "object", norm=L2(0.01), name="near"),
    ]
    return cost_of(0.1, (10, terms))


def _humanoid_standup(model: RobotModel) -> Cost:
    terms = [
        JointPositions("root", (0, 0, 1.4), (0, 0, 10.0), norm=SmoothAbs(0.1), name="height"),
        JointPositions(model.joint_names[1:], weights=0.02, name="posture"),
        JointSpeeds(model.joint_names, weights=[0.2] * 2 + [0.01] * 4 + [0.001] * 17, name="calm"),
        BodyAxis("torso", weights=0.5, axis=(-1, 0, 0), name="upright"),
    ]
    return cost_of(0.3, (10, terms))


_PLAIN = {"replan_every": 2, "iterations": 5, "first_iterations": 30, "rivals": 0}

DECLARED = (
    Declaration(
        "InvertedPendulum-v5",
        "gymnasium.envs.mujoco.inverted_pendulum_v5.InvertedPendulumEnv",
        _inverted_pendulum,
        step=0.04,
        settings=_PLAIN | {"horizon": 25, "replan_every": 5},
    ),
    Declaration(
        "InvertedDoublePendulum-v5",
        "gymnasium.envs.mujoco.inverted_double_pendulum_v5.InvertedDoublePendulumEnv",
        _inverted_double_pendulum,
        step=0.05,
        settings=_PLAIN | {"horizon": 15, "first_rivals": 4},
    ),
    Declaration(
        "Reacher-v5",
        "gymnasium.envs.mujoco.reacher_v5.ReacherEnv",
        _reacher,
        step=0.02,
        settings=_PLAIN | {"horizon": 35, "replan_every": 5, "first_rivals": 4},
    ),
    Declaration(
        "Pusher-v5",
        "gymnasium.envs.mujoco.pusher_v5.PusherEnv",
        _pusher,
        step=0.05,
        settings=_PLAIN | {"horizon": 25, "stride": 2, "substeps": 4, "softening": 1.0},
    ),
    Declaration(
        "HumanoidStandup-v5",
        "gymnasium.envs.mujoco.humanoidstandup_v5.HumanoidStandupEnv",
        _humanoid_standup,
        step=0.015,
        settings=_PLAIN
        | {"integrator": "damped_euler", "stride": 2, "substeps": 2, "horizon": 24, "R": 0.14},
    ),
)
