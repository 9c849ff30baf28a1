import numpy as np
import pytest
from support.measures import error, moved, smooth_jacobian
from support.robots import BALL, LEG, PENDULUM, random_state, random_tree

import iddp_gym as ig

INTEGRATORS = ["semi_implicit_euler", "forward_euler", "backward_euler", "implicit_midpoint", "rk4"]
MODELS = {
    "leg": LEG,
    "pendulum": PENDULUM,
    "tree": random_tree(0),
    "rich": random_tree(2, rich=True),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    "integrator", [*INTEGRATORS, "damped_euler", "mujoco_euler", "mujoco_implicitfast"]
)
@pytest.mark.parametrize("substeps", [1, 3])
def test_jacobians_match_central_differences_by_both_routes(name, integrator, substeps):
    dynamics = ig.RobotDynamics(ig.load_model(MODELS[name]), 0.005, integrator, substeps=substeps)
    rng, checked = np.random.default_rng(2), 0
    for _ in range(6):
        x, u = random_state(dynamics, rng)
        analytic = np.hstack(dynamics.linearize(x, u))
        assert error(np.hstack(dynamics.linearize(x, u, "forward")), analytic) < 1e-9
        if (expected := smooth_jacobian(dynamics, x, u, 1e-6)) is not None:
            assert error(analytic, expected) < 1e-6
            checked += 1
    assert checked >= 4


def second_difference(dynamics, x, u, direction, step):
    """Of the step itself, so that no analytic derivative is involved; fourth order."""
    centre = dynamics.step(x, u)
    weights = {-2: -1 / 12, -1: 4 / 3, 1: 4 / 3, 2: -1 / 12}
    ends = {k: dynamics.step(*moved(dynamics, x, u, k * step * direction)) for k in weights}
    return sum(w * dynamics.space.difference(ends[k], centre) for k, w in weights.items()) / step**2


def ball_state(height, velocity, spin):
    return np.array([0, 0, height, 0.8, 0.2, -0.4, 0.4, *velocity, *spin])


ELLIPSOID = BALL.replace(
    "<freejoint", '<inertial pos="0.02 0.01 0" mass="2" diaginertia="0.02 0.03 0.04"/><freejoint'
)
REGIMES = {
    "free": (ELLIPSOID, ball_state(1.0, (1, 2, 0), (3, -2, 4)), [], 0.0),
    "sticking": (ELLIPSOID, ball_state(0.09, (0.02, 0.01, 0), (0.1, -0.2, 0.1)), [], None),
    "sliding": (ELLIPSOID, ball_state(0.095, (3, 2, -0.2), (3, -2, 4)), [], 0.7),
    "leg sticking": (LEG, np.array([0, 0.86, 0, 0.02, 0.05, -0.05, *[0.01] * 6]), [0.02] * 3, None),
    "leg sliding": (LEG, np.array([0, 0.85, 0, 0.1, 0.1, 0.1, -6, 0, 0, 1, 1, 1]), [0.1] * 3, 0.7),
}


@pytest.mark.parametrize("integrator", INTEGRATORS)
@pytest.mark.parametrize("regime", REGIMES)
@pytest.mark.parametrize("derivatives", ["inverse", "forward"])
def test_second_derivatives_match_differences_of_the_step(regime, integrator, derivatives):
    xml, x, u, friction_used = REGIMES[regime]
    contact = ig.SoftContact(1.0, h=0.01)
    dynamics, u = ig.RobotDynamics(ig.load_model(xml), 0.002, integrator, contact), np.array(u)
    force = dynamics.forward(x, u)[1].contacts.sum(0)
    ratio = np.hypot(*force[:2]) / force[2] if force[2] else 0.0
    assert 0 < ratio < 0.6 if friction_used is None else ratio == pytest.approx(friction_used)

    hessian = dynamics.hessian(x, u, derivatives)
    directions = np.random.default_rng(0).normal(size=(12, hessian.shape[1]))
    step = 1e-2 if regime == "free" else 1e-4
    expected = [second_difference(dynamics, x, u, direction, step) for direction in directions]
    assert error(np.einsum("rij,ni,nj->nr", hessian, directions, directions), expected) < 1e-5


def test_second_derivatives_do_not_straddle_a_change_of_region():
    dynamics = ig.RobotDynamics(ig.load_model(PENDULUM))

    def at(elbow):
        return np.array([0.3, elbow, 0.0, 0.0]), np.array([0.0, 1.0])

    free, pressed = 2.4, 2.6
    for _ in range(60):
        middle = (free + pressed) / 2
        free, pressed = (
            (free, middle) if dynamics.forward(*at(middle))[1].limits[1] else (middle, pressed)
        )
    assert error(dynamics.hessian(*at(free - 1e-10)), dynamics.hessian(*at(free - 1e-5))) < 1e-3


def test_a_clipped_control_has_no_effect():
    dynamics = ig.RobotDynamics(ig.load_model(PENDULUM))
    x = np.array([0.3, 0.2, 0.0, 0.0])
    assert np.array_equal(dynamics.step(x, [5.0, 0.0]), dynamics.step(x, [1.0, 0.0]))
    assert dynamics.linearize(x, [5.0, 1.0])[1].any(axis=0).tolist() == [False, True]


@pytest.mark.parametrize("name", MODELS)
def test_the_inverse_dynamics_own_jacobian(name):
    dynamics = ig.RobotDynamics(ig.load_model(MODELS[name]), 0.005)
    x, u = random_state(dynamics, np.random.default_rng(2))
    a = dynamics.forward(x, u)[0]
    ends = [
        [dynamics.inverse(*moved(dynamics, x, a, side * change))[0] for side in (1, -1)]
        for change in 1e-7 * np.eye(3 * dynamics.nv)
    ]
    expected = np.transpose([(ahead - behind) / 2e-7 for ahead, behind in ends])
    assert error(dynamics.linearize_inverse([x], [a])[0], expected) < 1e-6
