from collections import Counter

import numpy as np
import pytest
from support.measures import error
from support.oracle import SoftContactOracle
from support.robots import BALL, LEG, PENDULUM, random_state, random_tree

import iddp_gym as ig

MODELS = {"leg": LEG, "pendulum": PENDULUM} | {
    f"tree{seed}": random_tree(seed) for seed in range(4)
}


def build(xml, R=0.1, h=0.01, **keywords):
    return ig.RobotDynamics(ig.load_model(xml), h, contact=ig.SoftContact(R), **keywords)


def flat(forces):
    return np.concatenate([forces.contacts.ravel(), forces.limits])


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    ("R", "h", "solver"),
    [
        (1.0, 0.01, "newton"),
        (0.1, 0.005, "newton"),
        (1e-4, 0.002, "newton"),
        ((0.05, 0.4), 0.01, "newton"),
        (0.1, 0.01, "pgs"),
        ((0.4, 0.05), 0.01, "pgs"),
    ],
)
def test_forward_matches_the_oracle_and_the_inverse(name, R, h, solver):
    dynamics = build(MODELS[name], R, h, contact_solver=solver)
    oracle, rng = SoftContactOracle(dynamics.mujoco, R, h), np.random.default_rng(1)
    for _ in range(40):
        x, u = random_state(dynamics, rng)
        acceleration, forces = dynamics.forward(x, u)
        expected = oracle.forward(x, u)
        assert error(acceleration, expected.qacc) < 1e-8
        joint_force, inverse_forces = dynamics.inverse(x, acceleration)
        assert error(flat(inverse_forces), flat(forces)) < 1e-8
        assert error(joint_force, expected.qfrc_actuator, np.abs(flat(forces)).max()) < 1e-8


@pytest.mark.parametrize("name", ["leg", "tree0", "tree1"])
def test_forces_stay_in_the_cone_in_every_region(name):
    dynamics, rng, seen = build(MODELS[name]), np.random.default_rng(1), Counter()
    mj = dynamics.mujoco
    normal = (
        SoftContactOracle(mj, 0.1, 0.01).forward(dynamics.model.rest_state(), 0).geom_xmat[0, 2::3]
    )
    friction = np.array(
        [mj.geom_friction[list(pair), 0].max() for pair in dynamics.model.contacts.geoms]
    )
    for _ in range(200):
        x, u = random_state(dynamics, rng)
        forces = dynamics.forward(x, u)[1]
        pressing = forces.contacts @ normal
        sideways = np.linalg.norm(forces.contacts - np.outer(pressing, normal), axis=1)
        assert (pressing >= 0).all()
        assert (sideways <= friction * pressing * (1 + 1e-12)).all()
        sliding = sideways > friction * pressing * (1 - 1e-9)
        seen.update(np.where(pressing == 0, "separate", np.where(sliding, "slide", "stick")))
        for joint in np.flatnonzero(mj.jnt_limited):
            torque = forces.limits[mj.jnt_dofadr[joint]]
            seen["limit"] += torque != 0
            if abs(offset := x[mj.jnt_qposadr[joint]] - mj.jnt_range[joint].mean()) > 0.2:
                assert torque * offset <= 0
    assert min(seen[region] for region in ("separate", "slide", "stick", "limit")) >= 10


@pytest.mark.parametrize("solver", ["newton", "pgs"])
def test_a_contact_sliding_just_above_the_floor_pushes(solver):
    dynamics = build(BALL, contact_solver=solver)
    x = dynamics.model.rest_state()
    x[2], x[7] = 0.105, 3.0
    acceleration, forces = dynamics.forward(x, [])
    assert forces.contacts[0, 2] > 1.0
    assert (
        error(acceleration, SoftContactOracle(dynamics.mujoco, 0.1, 0.01).forward(x, 0).qacc) < 1e-8
    )


def test_a_resting_contact_sinks_by_the_documented_depth():
    dynamics = build(BALL, R=1.0)
    x = dynamics.model.rest_state()
    x[2] = 0.1
    for _ in range(300):
        x = dynamics.step(x, [])
    assert 0.1 - x[2] == pytest.approx(1.0 * 0.01**2 * 2 * 9.81, rel=1e-6)


def test_an_applied_force_acts_like_a_motor():
    dynamics = build(LEG)
    x, u = random_state(dynamics, np.random.default_rng(0))
    applied = np.concatenate([np.zeros(3), u * (80, 80, 50)])
    assert error(dynamics.step(x, np.zeros(3), applied), dynamics.step(x, u)) < 1e-12


def test_a_step_is_pure():
    dynamics, rng = build(LEG), np.random.default_rng(0)
    points = [random_state(dynamics, rng) for _ in range(30)]
    forwards = [dynamics.step(*point) for point in points]
    backwards = [dynamics.step(*point) for point in reversed(points)]
    assert np.array_equal(forwards, backwards[::-1])
