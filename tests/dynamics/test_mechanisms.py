"""Tendons, equalities, transmissions, activations and loads, on seeded random machines."""

import numpy as np
import pytest
from support.machines import MECHANISMS, random_machine, stirred
from support.measures import central_jacobian, check_jacobians, error, moved
from support.oracle import mujoco_step, tightened

import iddp_gym as ig

TOGETHER = [name for name in MECHANISMS if "fluid" not in name]
FLAGS = "constraint equality frictionloss limit contact spring damper gravity clampctrl actuation"


def check_against_mujoco(xml, seed):
    dynamics, rng = ig.RobotDynamics.from_mujoco(xml), np.random.default_rng(seed)
    mj, points = tightened(dynamics.mujoco), [stirred(dynamics, rng) for _ in range(8)]
    for x, u in points:
        assert error(dynamics.step(x, 1.5 * u), mujoco_step(mj, x, 1.5 * u)[0]) < 1e-9
    return dynamics, points


@pytest.mark.parametrize("integrator", ["Euler", "RK4", "implicitfast", "implicit"])
@pytest.mark.parametrize("feature", MECHANISMS)
def test_each_mechanism_matches_mujoco_and_differences(feature, integrator):
    seed, option = MECHANISMS.index(feature), f'integrator="{integrator}"'
    dynamics, points = check_against_mujoco(random_machine(seed, [feature], option), seed)
    if "fluid" in feature and "implicit" in integrator:  # the step itself holds a difference
        jacobian = np.hstack(dynamics.linearize(*points[0]))
        assert error(jacobian, central_jacobian(dynamics, *points[0], 1e-5)) < 1e-5
    else:
        check_jacobians(dynamics, points[:4], 1e-6)


@pytest.mark.parametrize("integrator", ["Euler", "implicitfast"])
@pytest.mark.parametrize("flags", [*FLAGS.split(), "refsafe", "eulerdamp", "spring damper"])
def test_all_together_match_mujoco_under_each_disable_flag(flags, integrator):
    disabled = " ".join(f'{flag}="disable"' for flag in flags.split())
    seed = len(flags)
    xml = random_machine(seed, [*TOGETHER, "box fluid"], f'integrator="{integrator}"', disabled)
    check_against_mujoco(xml, seed)


def test_a_disabled_actuator_group_matches_mujoco():
    xml = random_machine(0, ["activations"], 'actuatorgroupdisable="2"')
    check_against_mujoco(xml.replace('dyntype="filter"', 'dyntype="filter" group="2"'), 0)


@pytest.mark.parametrize("integrator", ["semi_implicit_euler", "implicit_midpoint", "rk4"])
def test_under_the_papers_law_both_routes_match_differences(integrator):
    model = ig.load_model(random_machine(3, [*TOGETHER, "box fluid"]))
    dynamics = ig.RobotDynamics(model, 0.001, integrator, ig.SoftContact(1.0, 0.02), substeps=2)
    rng = np.random.default_rng(0)
    points = [stirred(dynamics, rng) for _ in range(4)]
    check_jacobians(dynamics, points, 1e-6)
    forward = dynamics.linearize(*points[0], "forward")
    assert error(np.hstack(forward), np.hstack(dynamics.linearize(*points[0]))) < 1e-8


@pytest.mark.parametrize("contact", [ig.SoftContact(), ig.MujocoContact()])
def test_the_closed_form_inverse_returns_the_applied_force(contact):
    passive = ["connect", "weld", "couplings", "cable", "ellipsoid fluid"]
    dynamics = ig.RobotDynamics(ig.load_model(random_machine(1, passive)), contact=contact)
    rng = np.random.default_rng(0)
    x, applied = stirred(dynamics, rng)[0], rng.normal(size=dynamics.nv) * 100
    a = dynamics.forward(x, [0.0], applied)[0]
    assert error(dynamics.inverse(x, a)[0], applied) < 1e-7
    change = 1e-7 * rng.normal(size=3 * dynamics.nv)
    ahead, behind = (dynamics.inverse(*moved(dynamics, x, a, s * change))[0] for s in (1, -1))
    assert error(dynamics.linearize_inverse([x], [a])[0] @ change, (ahead - behind) / 2) < 1e-5


def test_under_the_papers_law_a_connect_holds_a_weight_with_its_known_sag():
    model = ig.load_model("""<mujoco><worldbody><body name="bob" pos="0 0 1"><freejoint/>
        <geom size="0.1" mass="2"/></body></worldbody>
        <equality><connect body1="bob" anchor="0 0 0"/></equality></mujoco>""")
    dynamics = ig.RobotDynamics(model, 0.01, contact=ig.SoftContact(0.1), substeps=200)
    assert 1 - dynamics.step(model.rest_state(), [])[2] == pytest.approx(0.1 * 0.01**2 * 2 * 9.81)


def test_second_derivatives_cover_activations():
    dynamics = ig.RobotDynamics.from_mujoco(
        random_machine(0, ["activations"], flags='constraint="disable"')
    )
    x, u = stirred(dynamics, np.random.default_rng(1))
    direction = np.random.default_rng(2).normal(size=dynamics.space.tangent_size + dynamics.nu)
    centre, step = dynamics.step(x, u), 1e-4
    ends = (dynamics.step(*moved(dynamics, x, u, s * direction)) for s in (step, -step))
    expected = sum(dynamics.space.difference(end, centre) for end in ends) / step**2
    assert error(dynamics.hessian(x, u) @ direction @ direction, expected) < 1e-4
