import numpy as np
import pytest
from support.measures import error

import iddp_gym as ig
from iddp_gym.paper.pendulum import swing_up_problem, unlimited_pendulum
from iddp_gym.planners.solver import backward_pass

X0 = np.array([0.2, 0.1, 0.0, 0.0])


def reaching(integrator, x0=X0):
    """Smooth, and with a residual left at the optimum, so that Gauss-Newton is only linear."""
    dynamics = ig.RobotDynamics(unlimited_pendulum(), 0.02, integrator)
    final = ig.costs.SitePosition("tip", (1.5, 0.0, 0.3), 30.0)
    return ig.Problem(dynamics, ig.Cost([ig.costs.Control(1.0)], [final]), x0, 40)


def optimum(problem, guess=None):
    near = ig.solve(problem, max_iterations=300, guess=guess)
    return ig.solve(problem, "ddp", guess=near, tolerance=1e-17)


@pytest.mark.parametrize("integrator", ["forward_euler", "backward_euler"])
def test_ddp_converges_quadratically_where_ilqr_is_linear(integrator):
    problem = reaching(integrator)
    best = optimum(problem)
    guess = best.controls + 0.01
    errors = {
        method: np.array(
            [
                error(
                    ig.solve(problem, method, n, guess=guess, tolerance=0).controls, best.controls
                )
                for n in range(count)
            ]
        )
        for method, count in (("ddp", 3), ("ilqr", 7))
    }
    assert (errors["ddp"][1:] < 5 * errors["ddp"][:-1] ** 2).all()
    rates = errors["ilqr"][3:] / errors["ilqr"][2:-1]
    assert 0.02 < rates.min() <= rates.max() < 1


@pytest.mark.parametrize("integrator", ["forward_euler", "backward_euler"])
def test_ddps_first_gain_is_the_derivative_of_the_optimal_control(integrator):
    best = optimum(reaching(integrator))
    first = lambda x0: optimum(reaching(integrator, x0), best).controls[0]  # noqa: E731
    slopes = np.transpose([(first(X0 + d) - first(X0 - d)) / 2e-3 for d in 1e-3 * np.eye(4)])
    assert error(best.gains[0], slopes) < 1e-4
    gauss_newton = ig.solve(reaching(integrator), guess=best, max_iterations=0)
    assert error(gauss_newton.gains[0], slopes) > 1e-2


@pytest.mark.parametrize(("method", "tolerance"), [("ilqr", 1e-8), ("ddp", 1e-4)])
def test_forward_and_inverse_derivatives_give_the_same_iterates(method, tolerance):
    problem = swing_up_problem("forward_euler")
    routes = ("forward", "inverse")
    early = [ig.solve(problem, method, 10, derivatives=route) for route in routes]
    assert error(early[0].controls, early[1].controls) < tolerance
    assert np.allclose(*([step.cost for step in plan.history] for plan in early), rtol=tolerance)
    late = [ig.solve(problem, method, 500, derivatives=route) for route in routes]
    assert late[0].cost == pytest.approx(late[1].cost, rel=1e-6)


def test_an_indefinite_hessian_is_regularised_and_the_cost_still_falls():
    plan = ig.solve(swing_up_problem("semi_implicit_euler", (1.0, 0.5, 0, 0), steps=200), "ddp", 15)
    assert plan.history[0].regularization > 0
    assert plan.cost < 0.5 * plan.initial_cost


def test_holding_second_derivatives_a_window_at_a_time_changes_nothing(monkeypatch):
    whole = ig.solve(reaching("rk4"), "ddp", 5)
    monkeypatch.setattr(backward_pass, "WINDOW_BYTES", 8000)
    assert np.array_equal(ig.solve(reaching("rk4"), "ddp", 5).controls, whole.controls)
