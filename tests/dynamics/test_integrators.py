import mujoco
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.measures import error
from support.oracle import load_state, mujoco_step
from support.robots import LEG, PENDULUM, random_state

import iddp_gym as ig

ORDERS = {
    "semi_implicit_euler": 1,
    "forward_euler": 1,
    "backward_euler": 1,
    "implicit_midpoint": 2,
    "rk4": 4,
}
TUMBLER = """<mujoco><worldbody><body><freejoint/>
  <geom type="box" size="0.1 0.2 0.3" pos="0.1 0 0"/></body></worldbody></mujoco>"""
ONE_LINK = """<mujoco><worldbody><body><joint axis="0 1 0"/>
  <geom type="capsule" fromto="0 0 0 0 0 -1" size="0.04"/></body></worldbody></mujoco>"""


def exact_motion(mj, x, seconds):
    def rate(_, state):
        data = load_state(mj, state)
        mujoco.mj_forward(mj, data)
        q_rate = data.qvel
        if mj.nq > mj.nv:
            q_rate = np.concatenate([data.qvel[:3], np.zeros(4)])
            mujoco.mju_mulQuat(q_rate[3:], data.qpos[3:], np.array([0, *data.qvel[3:] / 2]))
        return np.concatenate([q_rate, data.qacc])

    return solve_ivp(rate, (0, seconds), x, "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]


@pytest.mark.parametrize("integrator", ORDERS)
@pytest.mark.parametrize(
    ("xml", "x"),
    [(PENDULUM, [1.0, 0.3, 0.0, 0.5]), (TUMBLER, [0, 0, 0, 1, 0, 0, 0, 1, 0, 0, 3, 4, -2.0])],
    ids=["pendulum", "tumbler"],
)
def test_measured_order(xml, x, integrator):
    model = ig.load_model(xml)
    exact, u = exact_motion(model.mujoco, np.array(x), 0.4), np.zeros(model.nu)
    coarse, fine = (
        error(ig.RobotDynamics(model, 0.4 / n, integrator, substeps=n).step(x, u), exact)
        for n in (100, 200)
    )
    assert np.log2(coarse / fine) == pytest.approx(ORDERS[integrator], abs=0.1)


def test_implicit_midpoint_keeps_its_energy_error_bounded():
    model = ig.load_model(ONE_LINK)
    dynamics = ig.RobotDynamics(model, 0.02, "implicit_midpoint")
    run = dynamics.allocate(1, 50_000)
    run.states[0, 0] = 2.0, 0.0
    dynamics.simulate(run)
    angle, speed = run.states[0].T
    weight = model.mujoco.body_mass[1] * 9.81 * 0.5
    energy = 0.5 * dynamics.mass_matrix([0, 0])[0, 0] * speed**2 - weight * np.cos(angle)
    drift = np.abs(energy - energy[0]) / weight
    assert drift.max() < 2e-3
    assert drift[-5000:].max() < 1.01 * drift[:5000].max()


@pytest.mark.parametrize(
    ("integrator", "theta"), [("backward_euler", 1), ("implicit_midpoint", 0.5)]
)
def test_implicit_steps_solve_their_equation_in_contact(integrator, theta):
    dynamics, rng = ig.RobotDynamics(ig.load_model(LEG), 0.01, integrator), np.random.default_rng(0)
    for _ in range(300):
        x, u = random_state(dynamics, rng)
        after = dynamics.step(x, u)
        point = x + theta * (after - x)
        rate = np.concatenate([point[6:], dynamics.forward(point, u)[0]])
        assert error(x + 0.01 * rate, after) < 1e-10


def test_a_failed_root_solve_is_reported():
    dynamics = ig.RobotDynamics(ig.load_model(PENDULUM), 5.0, "backward_euler")
    with pytest.raises(ig.SimulationError, match="root solve"):
        dynamics.step([1.0, 1.0, 1e7, -1e7], [0.0, 0.0])


def test_substeps_hold_the_control():
    single = ig.RobotDynamics(ig.load_model(LEG))
    x, u = random_state(single, np.random.default_rng(0))
    # A substep's contact solve starts from the one before, so they agree to rounding only.
    held, twice = single.replace(substeps=2).step(x, u), single.step(single.step(x, u), u)
    np.testing.assert_allclose(held, twice, rtol=0.0, atol=1e-10)


def test_damped_euler_is_mujocos_euler_in_flight_and_leaves_the_equations_alone():
    model = ig.load_model(PENDULUM.replace("<joint ", '<joint damping="40" ', 2))
    damped, plain = (
        ig.RobotDynamics(model, integrator=i) for i in ("damped_euler", "mujoco_euler")
    )
    x, u = np.array([1.0, 0.3, 2.0, -3.0]), np.array([0.2, -0.4])
    assert model.mujoco.dof_damping.max() == 40
    assert error(damped.step(x, u), mujoco_step(model.mujoco, x, u)[0]) < 1e-12
    assert error(damped.mass_matrix(x), plain.mass_matrix(x)) < 1e-14
    assert error(damped.forward(x, u)[0], plain.forward(x, u)[0]) < 1e-14


def test_damped_euler_keeps_a_heavily_damped_joint_at_its_limit_at_a_long_step():
    model = ig.load_model(ONE_LINK.replace("<joint ", '<joint damping="500" range="-5 5" '))
    x, push = np.array([np.radians(5), 0.0]), np.array([2000.0])

    def furthest(integrator, timestep):
        dynamics, state = ig.RobotDynamics(model, timestep, integrator, ig.SoftContact(h=0.02)), x
        angles = []
        for _ in range(round(0.1 / timestep)):
            state = dynamics.step(state, np.zeros(0), applied=push)
            angles.append(state[0] - x[0])
        return max(angles)

    exact = furthest("semi_implicit_euler", 1e-5)
    damped, split = (abs(furthest(i, 0.02) - exact) for i in ("damped_euler", "mujoco_euler"))
    assert damped < 0.1 * exact and damped < 0.5 * split
