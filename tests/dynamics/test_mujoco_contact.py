import gymnasium as gym
import numpy as np
import pytest
from support.measures import check_jacobians, error
from support.oracle import mujoco_step, tightened
from support.robots import LEG, random_state, random_tree

import iddp_gym as ig
from iddp_gym.dynamics.mujoco_dynamics import quiet_mujoco

STOCK = ["Hopper", "Walker2d", "HalfCheetah", "Ant", "Humanoid", "InvertedDoublePendulum"]


@pytest.mark.parametrize("robot", STOCK)
def test_stock_robots_match_mujoco_on_real_episodes(robot):
    with quiet_mujoco():
        env = gym.make(f"{robot}-v5").unwrapped
    dynamics, mj = ig.RobotDynamics.from_mujoco(env.model), tightened(env.model)
    env.reset(seed=0)
    env.action_space.seed(0)
    points, constrained = [], 0
    for step in range(300):
        u = 0.99 * env.action_space.sample().astype(float)
        env.step(u)
        if step % 100 == 99:
            env.reset()
        x = env.state_vector()
        expected, data = mujoco_step(mj, x, u)
        assert error(dynamics.step(x, u), expected) < 1e-7
        if data.ncon or (data.nefc and not dynamics.contact_names):
            constrained += 1
            points.append((x, u))
    assert constrained >= 5
    check_jacobians(dynamics, points[:: max(1, len(points) // 8)])


@pytest.mark.parametrize("integrator", ["Euler", "implicitfast", "RK4"])
@pytest.mark.parametrize("cone", ["pyramidal", "elliptic"])
@pytest.mark.parametrize("seed", range(6))
def test_random_models_with_every_feature_match_mujoco(seed, cone, integrator):
    option = f'cone="{cone}" integrator="{integrator}" impratio="{1 + seed % 3}"'
    dynamics = ig.RobotDynamics.from_mujoco(random_tree(seed, rich=True, option=option))
    mj, rng = tightened(dynamics.mujoco), np.random.default_rng(seed)
    points = [random_state(dynamics, rng) for _ in range(20)]
    for x, u in points:
        assert error(dynamics.step(x, u), mujoco_step(mj, x, u)[0]) < 1e-7
    check_jacobians(dynamics, points[:4])


def test_the_random_models_do_use_every_kind_of_contact():
    seen = set()
    for seed in range(6):
        dynamics = ig.RobotDynamics.from_mujoco(random_tree(seed, rich=True))
        mj, rng = dynamics.mujoco, np.random.default_rng(seed)
        for _ in range(20):
            data = mujoco_step(mj, *random_state(dynamics, rng))[1]
            seen |= {tuple(mj.geom_type[contact.geom]) for contact in data.contact}
            seen |= set(data.contact.dim)
    plane, sphere, capsule, cylinder, box = 0, 2, 3, 5, 6
    assert seen >= {(plane, shape) for shape in (sphere, capsule, cylinder, box)}
    assert seen >= {(sphere, sphere), (sphere, capsule), (capsule, capsule), 1, 3, 4, 6}


@pytest.mark.parametrize(
    "xml", [LEG, random_tree(0, rich=True), random_tree(3, rich=True)], ids=range(3)
)
def test_both_engines_report_the_same_forces_for_each_candidate(xml):
    ours = ig.RobotDynamics.from_mujoco(xml)
    theirs, rng = ig.MujocoDynamics(tightened(ours.mujoco)), np.random.default_rng(0)
    assert theirs.contact_names == ours.contact_names
    batches = ours.allocate(20, 1), theirs.allocate(20, 1)
    points = [random_state(ours, rng) for _ in range(20)]
    for dynamics, batch in zip((ours, theirs), batches, strict=True):
        batch.states[:, 0], batch.controls[:, 0] = zip(*points, strict=True)
        dynamics.simulate(batch)
    assert error(batches[0].forces, batches[1].forces) < 1e-6


@pytest.mark.parametrize("cone", ["pyramidal", "elliptic"])
def test_gauss_seidel_solves_mujocos_law_too(cone):
    newton = ig.RobotDynamics.from_mujoco(random_tree(1, rich=True, option=f'cone="{cone}"'))
    x, u = random_state(newton, np.random.default_rng(0))
    assert error(newton.replace(contact_solver="pgs").step(x, u), newton.step(x, u)) < 1e-8


def test_softening_removes_the_jump_in_force_on_touching():
    def force_on_touching(softening):
        dynamics = ig.RobotDynamics.from_mujoco(LEG, softening=softening)
        x = dynamics.model.rest_state()
        x[1], x[7] = 0.87 - 1e-7, -1.0
        return dynamics.forward(x, np.zeros(3))[1].contacts[:, 2].sum()

    assert force_on_touching(1.0) < 0.01 * force_on_touching(0.0)
