import mujoco
import numpy as np
import pytest
from support.measures import error
from support.robots import LEG, PENDULUM, random_state

import iddp_gym as ig
from iddp_gym.dynamics.mujoco_dynamics import quiet_mujoco

SLEEP = '<option><flag sleep="enable"/></option></mujoco>'
GEARED = """
<mujoco><option timestep="0.01"/><worldbody>
  <body><joint name="a" axis="0 1 0" damping="0.1"/>
      <geom type="capsule" fromto="0 0 0 0 0 -0.3" size="0.02"/>
    <body pos="0 0 -0.3"><joint name="b" axis="0 1 0"/>
      <geom type="capsule" fromto="0 0 0 0 0 -0.3" size="0.02"/></body>
  </body></worldbody>
  <tendon><fixed name="cable"><joint joint="a" coef="1"/>
    <joint joint="b" coef="0.5"/></fixed></tendon>
  <equality><joint name="gear" joint1="a" joint2="b"/></equality>
  <actuator>
    <general tendon="cable" gear="5" dyntype="filter" dynprm="0.03" ctrlrange="-1 1"/></actuator>
</mujoco>"""


@pytest.mark.parametrize("integrator", ["Euler", "RK4"])
@pytest.mark.parametrize("substeps", [1, 3])
def test_it_agrees_with_our_engine_under_the_same_law(integrator, substeps):
    xml = LEG.replace("<option", f'<option integrator="{integrator}" tolerance="1e-14"')
    ours, theirs = (
        ig.RobotDynamics.from_mujoco(xml, substeps=substeps),
        ig.MujocoDynamics(xml, substeps=substeps),
    )
    x, u = random_state(ours, np.random.default_rng(4))
    assert error(theirs.step(x, u), ours.step(x, u)) < 1e-9
    assert error(np.hstack(theirs.linearize(x, u)), np.hstack(ours.linearize(x, u))) < 1e-3


@pytest.mark.parametrize(
    "build", [ig.MujocoDynamics, ig.RobotDynamics.from_mujoco, ig.RobotDynamics]
)
def test_a_model_with_a_tendon_a_gear_and_an_activation_is_planned(build):
    dynamics = build(ig.load_model(GEARED))
    cost = ig.Cost(
        [
            ig.costs.JointPositions("a", 0.5, 10.0),
            ig.costs.JointSpeeds("a", 0, 0.1),
            ig.costs.Control(0.01),
        ]
    )
    task = ig.Task(dynamics, cost, np.zeros(5), 100, lambda states: abs(states[-1, 0] - 0.5) < 0.02)
    env = ig.TaskEnv(task)
    assert ig.evaluate(ig.IDDPPolicy.from_env(env, horizon=30, rivals=0), env, [0]).successes.all()


@pytest.fixture(autouse=True)
def no_warning_handler():
    """Importing dm_control, as other tests do, installs one."""
    before = mujoco.get_mju_user_warning()
    mujoco.set_mju_user_warning(None)
    yield
    mujoco.set_mju_user_warning(before)


def test_divergence_is_reported_and_leaves_no_log_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ig.SimulationError):
        ig.MujocoDynamics(PENDULUM).step([1, 1, 1e9, 1e9], [0, 0])
    assert not list(tmp_path.iterdir())
    assert mujoco.get_mju_user_warning() is None


def test_warnings_come_back_when_quiet_blocks_overlap_in_threads():
    first, second = quiet_mujoco(), quiet_mujoco()
    first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
    assert mujoco.get_mju_user_warning() is not None
    second.__exit__(None, None, None)
    assert mujoco.get_mju_user_warning() is None


def test_a_model_that_sleeps_is_differentiated_awake():
    with pytest.warns(ig.OmittedPhysicsWarning, match="sleep"):
        dynamics = ig.MujocoDynamics(LEG.replace("</mujoco>", SLEEP))
    x, u = random_state(ig.RobotDynamics.from_mujoco(LEG), np.random.default_rng(4))
    assert np.array_equal(dynamics.linearize(x, u)[0], ig.MujocoDynamics(LEG).linearize(x, u)[0])


def test_a_solver_that_leans_on_its_warm_start_still_gives_mujocos_motion():
    dynamics = ig.MujocoDynamics(LEG.replace("<option", '<option iterations="1" ls_iterations="4"'))
    converged, rng = ig.RobotDynamics.from_mujoco(LEG), np.random.default_rng(0)
    for x, u in (random_state(converged, rng) for _ in range(10)):
        assert error(dynamics.step(x, u), converged.step(x, u)) < 1e-6
