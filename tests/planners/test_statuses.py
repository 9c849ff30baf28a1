import numpy as np
import pytest
from scipy.optimize import minimize
from support import linear
from support.measures import error

import iddp_gym as ig
from iddp_gym.costs import Control, ControlRate, State


def _smooth(after, x, u):
    return after - x - 0.1 * (np.sin(x) + u)


def _wrong_sign(after, x, u):
    return np.eye(1), -np.eye(1) - 0.1 * np.cos(x), 0.1 * np.eye(1)


def _bent(after, x, u):
    """The second state gathers max(0, x₀), which bends where x₀ = 0."""
    return after - x - np.array([u[0], max(x[0], 0.0)])


def _bent_jacobians(after, x, u):
    return np.eye(2), -np.array([[1.0, 0.0], [1.0 * (x[0] > 0.0), 1.0]]), -np.eye(2, 1)


def test_a_smooth_optimum_is_on_no_kink():
    cost = ig.Cost([State(1.0), Control(0.1)])
    plan = ig.solve(ig.Problem(ig.ImplicitDynamics(_smooth, 1, 1), cost, [0.0], 20))
    assert plan.status.startswith("converged: ")


def test_a_wrong_jacobian_fails_the_line_search():
    dynamics = ig.ImplicitDynamics(_smooth, 1, 1, jacobians=_wrong_sign)
    plan = ig.solve(ig.Problem(dynamics, ig.Cost([State(1.0), Control(0.1)]), [0.0], 20))
    assert not plan.converged
    assert plan.status.startswith("failed: the line search failed")


def test_regularisation_that_forbids_any_step_is_named():
    plan = ig.solve(linear.problem(), regularization=1e30)
    assert not plan.converged
    assert "too much regularisation" in plan.status
    assert ig.solve(linear.problem(), regularization=1e12).converged


@pytest.mark.parametrize("method", ["ilqr", "ddp"])
@pytest.mark.parametrize("rate", [0.0, 0.5])
def test_an_optimum_on_kinks_is_found_and_named(method, rate):
    """With a slack for each max(0, x₀) the problem is a convex quadratic one, for SciPy."""
    steps, wish = 12, 0.9 * np.sin(np.arange(13) / 2.0)
    goals = np.column_stack([wish, np.zeros(13)])
    running = [State(goals, (1.0, 0.0)), Control(0.3), *[ControlRate(rate)] * bool(rate)]
    cost = ig.Cost(running, [State((0.0, -1.0), (0.0, 0.5))])
    dynamics = ig.ImplicitDynamics(_bent, 2, 1, jacobians=_bent_jacobians)
    plan = ig.solve(ig.Problem(dynamics, cost, [-0.5, 0.0], steps), method)

    def positions(z):
        return np.append(0.0, np.cumsum(z[: steps - 1])) - 0.5

    def total(z):
        u, changes = z[:steps], np.diff(z[:steps], prepend=0.0)
        efforts = 0.3 * u @ u + rate * changes @ changes
        return np.sum((positions(z) - wish[:-1]) ** 2) + efforts + 0.5 * (z[steps:].sum() + 1) ** 2

    exact = minimize(
        total,
        np.zeros(2 * steps),
        method="SLSQP",
        bounds=[(None, None)] * steps + [(0, None)] * steps,
        constraints={"type": "ineq", "fun": lambda z: z[steps:] - positions(z)},
        options={"ftol": 1e-13},
    )
    assert (np.abs(positions(exact.x)) < 1e-6).any()
    assert plan.converged
    assert plan.status.startswith("converged on a kink")
    assert plan.cost == pytest.approx(exact.fun, rel=1e-7)
    assert error(plan.controls.ravel(), exact.x[:steps]) < 1e-3
