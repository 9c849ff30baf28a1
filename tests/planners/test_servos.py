import numpy as np
import pytest
from support.episodes import play

import iddp_gym as ig
from iddp_gym.planners.first_guess import Holding

SERVO = """
<mujoco><option timestep="0.005" integrator="implicitfast" gravity="0 0 0"/><worldbody>
  <body><joint name="j" {joint}/><geom type="capsule" fromto="0 0 0 .5 0 0" size=".03"/></body>
  </worldbody><actuator>{actuator}</actuator></mujoco>"""
POSITION = '<position joint="j" kp="500" kv="20" forcerange="-10 10"/>'
KINDS = [ig.RobotDynamics.from_mujoco, ig.MujocoDynamics]
X0 = np.array([-1.5, 0.0])


def task(goal, kind=KINDS[0], actuator=POSITION, joint=""):
    dynamics = kind(SERVO.format(actuator=actuator, joint=joint))
    return ig.Task(dynamics, ig.Cost([ig.costs.State([goal, 0.0], (1.0, 0.001))]), X0, 150)


def problem(task):
    return ig.Problem(task.dynamics, task.cost, X0, 100)


@pytest.mark.parametrize(
    ("kind", "guess"), [(KINDS[0], None), (KINDS[1], None), (KINDS[0], "auto")]
)
def test_a_servo_at_its_goal_stays_there(kind, guess):
    posed = problem(task(-1.5, kind))
    posed.horizon = 5
    plan = ig.solve(posed, guess=guess)
    assert plan.converged
    assert plan.cost < 1e-12


def test_the_policy_holds_a_servo():
    env = ig.TaskEnv(task(-1.5))
    assert np.abs(play(env, ig.IDDPPolicy.from_env(env), 0)[0] - X0).max() < 1e-9


@pytest.mark.parametrize(
    "limits",
    [
        {},
        {
            "actuator": '<position joint="j" kp="500" kv="20"/>',
            "joint": 'actuatorfrcrange="-10 10"',
        },
    ],
)
@pytest.mark.parametrize("goal", [-1.5, -2.5])
def test_saturation_hides_no_way_downhill(goal, limits):
    """The best that the same force can do is known from a motor, whose limit the solver sees."""
    best = ig.solve(problem(task(goal, actuator='<motor joint="j" ctrlrange="-10 10"/>'))).cost
    plan = ig.solve(problem(task(goal, **limits)), guess=np.zeros((100, 1)))
    assert plan.initial_cost > 100
    assert plan.cost < 1.01 * best + 1e-6


def test_the_policy_drives_a_saturating_servo_to_a_far_goal():
    env = ig.TaskEnv(task(0.5))
    states = play(env, ig.IDDPPolicy.from_env(env, rivals=0), 0)[0]
    assert states[-1] == pytest.approx([0.5, 0.0], abs=0.02)


@pytest.mark.parametrize(
    ("joint", "actuator"),
    [
        ("", '<position joint="j" kp="5" gear="3"/>'),
        ("", '<general joint="j" gainprm="2" biastype="affine" biasprm="0 -7 -1"/>'),
        ("", '<velocity joint="j"/><motor joint="j"/>'),
        ("", '<pid joint="j" kp="5" kv="1"/>'),
        ('type="ball"', '<orientation joint="j" kp="5"/>'),
        ('type="ball"', '<orientation joint="j" kp="5" input="quat"/>'),
    ],
)
def test_the_first_guess_exerts_no_force_in_mujoco(joint, actuator):
    dynamics = ig.MujocoDynamics(SERVO.format(actuator=actuator, joint=joint))
    x = np.array([0.5, 0.5, -0.5, 0.5, 0, 0, 0]) if joint else X0
    assert dynamics.step(x, Holding(dynamics)(x[None])[0]) == pytest.approx(x, abs=1e-12)
