import numpy as np
import pytest
from support import linear
from support.measures import error

import iddp_gym as ig
from iddp_gym.costs import Control, ControlRate, State

BALL = """
<mujoco><option timestep="0.05" gravity="0 0 0"/><worldbody>
  <body><joint name="j" type="ball"/><geom type="box" size=".3 .2 .1" mass="9"/></body></worldbody>
  <actuator><motor joint="j" gear="1 0 0"/><motor joint="j" gear="0 1 0"/>
    <motor joint="j" gear="0 0 1"/></actuator></mujoco>"""


def runaway(**keywords):
    """Left alone, x' = x² + u escapes to infinity after one second."""
    dynamics = ig.ImplicitDynamics(_runaway, 1, 1)
    cost = ig.Cost([State(0.0), Control(0.1)], [State(0.0, 10.0)])
    return ig.Problem(dynamics, cost, [1.0], 60, **keywords)


def _runaway(after, x, u):
    return after - x - 0.05 * (x * x + u)


def replayed(problem, plan):
    states = [problem.x0]
    for u in plan.controls:
        states.append(problem.dynamics.step(states[-1], u))
    return np.array(states)


def test_a_straight_line_solves_what_diverges_from_zeros():
    problem = runaway()
    assert ig.solve(problem).status.startswith("diverged")
    plan = ig.solve(problem, state_guess=np.linspace([1.0], [0.0], 61))
    assert plan.converged
    assert np.array_equal(replayed(problem, plan), plan.states)
    by_hand = ig.solve(problem, guess=np.full((60, 1), -1.0))
    assert plan.cost == pytest.approx(by_hand.cost, rel=1e-8)


@pytest.mark.parametrize("extra", [[], [ControlRate(2.0)]])
def test_one_iteration_solves_a_linear_problem_from_any_states(extra):
    problem, states = linear.problem(extra=extra), np.random.default_rng(0).normal(size=(26, 4))
    plan = ig.solve(problem, state_guess=states)
    assert (plan.iterations, plan.converged) == (1, True)
    assert error(plan.controls, ig.solve(problem).controls) < 1e-10


def test_the_states_choose_which_way_a_body_turns():
    dynamics, goal = (
        ig.RobotDynamics(ig.load_model(BALL)),
        [np.cos(1.4), 0, 0, np.sin(1.4), 0, 0, 0],
    )
    cost = ig.Cost([Control(0.01)], [State(goal, 100.0)])
    problem = ig.Problem(dynamics, cost, [1, 0, 0, 0, 0, 0, 0], 30)
    for angle in (2.8, 2.8 - 2 * np.pi):
        turns = np.outer(np.linspace(0, angle, 31), [0, 0, 1, 0, 0, 0])
        plan = ig.solve(problem, state_guess=dynamics.space.integrate(problem.x0, turns))
        assert plan.converged
        assert dynamics.dt * plan.states[:, 6].sum() == pytest.approx(angle, abs=0.05)


@pytest.mark.parametrize("iterations", [0, 1, 2])
def test_a_plan_stopped_with_gaps_open_is_still_a_rollout(iterations):
    problem = linear.problem(0.3)
    plan = ig.solve(problem, max_iterations=iterations, state_guess=np.full((26, 4), 5.0))
    assert plan.iterations <= iterations
    assert np.array_equal(replayed(problem, plan), plan.states)


def test_it_goes_with_constraints():
    problem = runaway(constraints=[ig.Constraint(State(0.0), lower=0.2)])
    plan = ig.solve(problem, state_guess=np.linspace([1.0], [0.0], 61))
    assert plan.converged
    assert plan.states.min() == pytest.approx(0.2, abs=1e-6)


@pytest.mark.parametrize(
    ("states", "message"),
    [
        (np.zeros((25, 4)), r"state_guess must have shape \(26, 4\)"),
        (np.full((26, 4), np.nan), "state_guess must be finite"),
        (np.full((26, 4), 1e30), "no step from its row 1"),
    ],
)
def test_bad_state_guesses(states, message):
    with pytest.raises(ValueError, match=message):
        ig.solve(linear.problem(), state_guess=states)
