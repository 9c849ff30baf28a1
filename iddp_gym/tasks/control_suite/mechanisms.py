"""The suite's pendulums, arms and fish. Where a reward is sparse, the cost is the way to it."""

from iddp_gym.costs import L2, BodyAxis, Bounds, JointPositions, JointSpeeds, Position, SmoothAbs
from iddp_gym.costs.cost import Cost
from iddp_gym.dynamics.robot_model import RobotModel
from iddp_gym.tasks.declaration import Declaration, cost_of


def _acrobot(model: RobotModel) -> Cost:
    reach = Position("tip", weights=1.8, relative_to="target", norm=L2(0.3), name="reach")
    calm = JointSpeeds(model.joint_names, weights=0.0001, name="calm")
    # Folding up brings the tip nearer too, but only a swing raises the upper arm.
    arm = BodyAxis("upper_arm", weights=1.0, name="arm")
    # Whirling the elbow gains energy fastest, so this is off. Users' presets may name it.
    elbow = Bounds(JointPositions("elbow"), -2.0, 2.0, 0.0, name="elbow")
    return cost_of(0.036, (20, [reach, elbow, arm]), (200, [calm]))


def _ball_in_cup(model: RobotModel) -> Cost:
    catch = Position("ball", 0.0, 100.0, "target", norm=L2(0.2), name="catch")
    calm = JointSpeeds(model.joint_names, weights=0.01, name="calm")
    return cost_of(0.02, (30, [catch, calm]))


def _cartpole(model: RobotModel) -> Cost:
    terms = [
        BodyAxis("pole_1", weights=0.25, name="upright"),
        JointPositions("slider", weights=0.15, name="centred"),
        JointSpeeds(model.joint_names[1:], weights=0.003, name="calm"),
    ]
    return cost_of(0.03, (50, terms))


def _finger_spin(model: RobotModel) -> Cost:
    spin = JointSpeeds("hinge", -30.0, 0.3, norm=SmoothAbs(2.0), name="spin")
    near = Position("fingertip", 0.0, 5.0, "spinner", name="near")
    return cost_of(0.01, (3, [spin, near]))


def _finger_turn(model: RobotModel) -> Cost:
    turn = Position("tip", 0.0, 100.0, "target", norm=L2(0.1), name="turn")
    near = Position("fingertip", 0.0, 1.0, "spinner", name="near")
    return cost_of(0.05, (10, [turn, near]))


def _fish(model: RobotModel) -> Cost:
    reach = Position("mouth", 0.0, 100.0, "target", norm=L2(0.2), name="reach")
    upright = BodyAxis("torso", weights=0.03, name="upright")
    return cost_of(0.005, (30, [reach, upright]))


def _pendulum(model: RobotModel) -> Cost:
    upright = BodyAxis("pole", norm=L2(0.1), name="upright")
    calm = JointSpeeds("hinge", weights=0.005, name="calm")
    return cost_of(0.02, (30, [upright, calm]))


def _reacher(model: RobotModel) -> Cost:
    reach = Position("finger", 0.0, 100.0, "target", norm=L2(0.05), name="reach")
    calm = JointSpeeds(model.joint_names, weights=0.0005, name="calm")
    return cost_of(0.02, (10, [reach, calm]))


# Rivals find the way round, and stay out once a plan ends at the goal.
_SEARCH = {"iterations": 9, "first_iterations": 30, "rivals": 4, "first_rivals": 12}
_SEARCH_WIDELY = _SEARCH | {"rival_noise": 1.0, "good_enough": 0.05}

DECLARED = (
    Declaration(
        "dm_control/acrobot-swingup-v0",
        "dm_control.suite.acrobot.Balance",
        _acrobot,
        step=0.01,
        settings=_SEARCH_WIDELY
        | {"stride": 2, "substeps": 1, "horizon": 130, "replan_every": 4, "iterations": 19}
        | {"final_weight": 0.1, "rival_hold": 20, "good_enough": 0.014},
    ),
    Declaration(
        "dm_control/ball_in_cup-catch-v0",
        "dm_control.suite.ball_in_cup.BallInCup",
        _ball_in_cup,
        step=0.02,
        settings=_SEARCH_WIDELY
        | {"substeps": 4, "horizon": 30, "replan_every": 2, "rival_hold": 6, "good_enough": 0.15}
        # Only a hard jerk throws the ball, and no derivative leads there from hanging.
        | {"rivals": 16, "rival_noise": 3.0, "detours": True},
    ),
    Declaration(
        "dm_control/cartpole-swingup-v0",
        "dm_control.suite.cartpole.Balance",
        _cartpole,
        step=0.01,
        settings=_SEARCH_WIDELY | {"stride": 2, "substeps": 1, "horizon": 100, "replan_every": 5},
        traits={"_swing_up": True},
    ),
    Declaration(
        "dm_control/finger-spin-v0",
        "dm_control.suite.finger.Spin",
        _finger_spin,
        step=0.02,
        settings=_SEARCH | {"horizon": 20, "replan_every": 2, "rival_hold": 4, "rival_noise": 1.0},
    ),
    Declaration(
        "dm_control/finger-turn_hard-v0",
        "dm_control.suite.finger.Turn",
        _finger_turn,
        step=0.02,
        settings=_SEARCH_WIDELY
        | {"horizon": 30, "replan_every": 3, "rival_hold": 5, "good_enough": 0.15},
    ),
    Declaration(
        "dm_control/fish-swim-v0",
        "dm_control.suite.fish.Swim",
        _fish,
        step=0.04,
        settings={"substeps": 4, "horizon": 40, "replan_every": 4, "iterations": 3, "rivals": 0},
    ),
    Declaration(
        "dm_control/pendulum-swingup-v0",
        "dm_control.suite.pendulum.SwingUp",
        _pendulum,
        step=0.02,
        settings=_SEARCH_WIDELY | {"horizon": 250, "replan_every": 10, "rival_hold": 30},
    ),
    Declaration(
        "dm_control/reacher-hard-v0",
        "dm_control.suite.reacher.Reacher",
        _reacher,
        step=0.02,
        settings=_SEARCH_WIDELY | {"horizon": 40, "replan_every": 4},
    ),
)
