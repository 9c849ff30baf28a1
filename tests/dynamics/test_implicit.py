import pickle

import numpy as np
import pytest
from scipy.optimize import fsolve
from scipy.special import erfcinv
from support import linear
from support.measures import central_jacobian, error

import iddp_gym as ig


def pendulum(x_next, x, u):
    return x_next - x - 0.1 * np.array([x_next[1], u[0] * np.cos(x[0]) - 9.0 * np.sin(x_next[0])])


def pendulum_jacobians(x_next, x, u):
    return (
        np.array([[1.0, -0.1], [0.9 * np.cos(x_next[0]), 1.0]]),
        np.array([[-1.0, 0.0], [0.1 * u[0] * np.sin(x[0]), -1.0]]),
        np.array([[0.0], [-0.1 * np.cos(x[0])]]),
    )


def uncompilable(x_next, x, u):
    return pendulum(x_next, x, u) + erfcinv(1.0)


@pytest.fixture(scope="module", params=["differences", "jacobians", "interpreted"])
def dynamics(request):
    if request.param == "interpreted":
        with pytest.warns(ig.SlowFunctionWarning, match="slow") as caught:
            built = ig.ImplicitDynamics(uncompilable, 2, 1)
        assert len(caught) == 1
        return built
    return ig.ImplicitDynamics(
        pendulum, 2, 1, jacobians=pendulum_jacobians if request.param == "jacobians" else None
    )


@pytest.mark.filterwarnings("error")
def test_the_step_and_its_derivatives(dynamics):
    x, u = np.array([1.0, -2.0]), np.array([3.0])
    assert error(dynamics.step(x, u), fsolve(pendulum, x, (x, u), xtol=1e-12)) < 1e-11
    for route in ("inverse", "forward"):
        assert (
            error(
                np.hstack(dynamics.linearize(x, u, route)), central_jacobian(dynamics, x, u, 1e-5)
            )
            < 1e-8
        )
    d = np.array([0.5, -1.0, 2.0])
    ends = [dynamics.step(x + s * d[:2], u + s * d[2:]) for s in (-1e-3, 0, 1e-3)]
    assert error(dynamics.hessian(x, u) @ d @ d, (ends[0] - 2 * ends[1] + ends[2]) / 1e-6) < 1e-5


def test_both_methods_reach_the_same_optimum(dynamics):
    cost = ig.Cost([ig.costs.Control(0.01)], [ig.costs.State([0.6, 0.0], 10.0)])
    plans = [ig.solve(ig.Problem(dynamics, cost, [0, 0], 10), method) for method in ("ilqr", "ddp")]
    assert all(plan.converged for plan in plans)
    assert plans[0].cost == pytest.approx(plans[1].cost, rel=1e-7)


def test_a_linear_system_gives_the_same_plan_as_the_robot_that_it_describes():
    (A, B), robot = linear.matrices(), linear.problem(1.0)
    dynamics = ig.ImplicitDynamics(lambda x_next, x, u: x_next - A @ x - B @ u, 4, 2, (-1, 1))
    plan = ig.solve(ig.Problem(dynamics, robot.cost, linear.X0, linear.HORIZON))
    assert error(plan.controls, ig.solve(robot).controls) < 1e-6


def test_equal_and_infinite_limits():
    dynamics = ig.ImplicitDynamics(pendulum, 2, 2, ([0.5, -np.inf], [0.5, np.inf]))
    cost = ig.Cost([ig.costs.Control(1.0, target=7.0)])
    plan = ig.solve(ig.Problem(pickle.loads(pickle.dumps(dynamics)), cost, [0, 0], 3))
    assert error(plan.controls, [[0.5, 7.0]] * 3) < 1e-12


def test_a_missing_root_is_reported_and_never_used():
    dynamics = ig.ImplicitDynamics(lambda x_next, x, u: x_next**2 - x + 1.0 - u, 1, 1)
    with pytest.raises(ig.SimulationError):
        dynamics.step([0.5], [0.0])
    plan = ig.solve(ig.Problem(dynamics, ig.Cost([ig.costs.Control()]), [10.0], 10))
    assert plan.status.startswith("diverged")
    assert (plan.converged, plan.cost) == (False, np.inf)
    assert error(plan.states[:, 0], [10, 3, 2**0.5, (2**0.5 - 1) ** 0.5]) < 1e-12


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((pendulum, 2, 1, (1, -1)), "reversed"),
        ((lambda a, b, c: a[:1], 2, 1), r"g must return shape \(2,\)"),
        ((3, 2, 1), "g must be a function"),
        ((pendulum, 0, 1), "nx"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        ig.ImplicitDynamics(*arguments)
