import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import linear
from support.episodes import IDS, STAND_UP_ID, play
from support.measures import error
from support.robots import random_state, random_tree

import iddp_gym as ig


def posed(env_id, seed=0, horizon=None, **keywords):
    env = gym.make(env_id, **keywords)
    env.reset(seed=seed)
    task = env.unwrapped.task
    return env, ig.Problem(task.dynamics, task.cost, env.unwrapped.state, horizon or task.steps)


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("iterations", [0, 1, 3, 20])
def test_a_plan_stopped_anywhere_replays_in_the_environment(env_id, iterations):
    env, problem = posed(env_id, **({"push": (0, 0)} if "Balance" in env_id else {}))
    plan = ig.solve(problem, max_iterations=iterations)
    states, rewards, info = play(env, ig.IDDPPolicy.from_plan(plan, env), seed=0)
    assert error(states, plan.states) < 1e-9
    assert rewards.sum() == pytest.approx(-plan.running_cost, rel=1e-9)
    assert error(info["contact_forces"], plan.forces.contacts[-1]) < 1e-9


def test_the_gains_reject_a_disturbance_that_the_open_loop_does_not():
    env, problem = posed(IDS[0])
    plan, start = ig.solve(problem, guess="auto"), problem.x0 + 0.01
    ends = []
    for policy in (ig.IDDPPolicy.from_plan(plan, env), lambda _, u=iter(plan.controls): next(u)):  # noqa: B008
        obs, _ = env.reset(options={"state": start})
        for _ in range(plan.horizon):
            obs, *_, info = env.step(policy(obs))
        ends.append(info["is_success"])
    assert ends == [True, False]


def test_the_callback_sees_each_iteration_and_can_stop():
    seen = []
    plan = ig.solve(
        posed(STAND_UP_ID, horizon=50)[1], callback=lambda step: seen.append(step) or len(seen) == 3
    )
    assert seen == plan.history
    assert (plan.iterations, plan.converged, plan.status) == (3, False, "stopped by the callback")


def test_a_warm_start_resumes_where_a_plan_stopped():
    problem = posed(STAND_UP_ID, horizon=50)[1]
    first = ig.solve(problem, max_iterations=5)
    for guess in (first, first.controls, first.controls.tolist()):
        second = ig.solve(problem, guess=guess, max_iterations=5)
        assert second.cost < second.initial_cost == first.cost


def test_a_deadline_returns_the_best_plan_so_far():
    plan = ig.solve(posed(STAND_UP_ID)[1], deadline=1e-9)
    assert (plan.iterations, plan.status) == (1, "stopped at the deadline")
    assert plan.cost <= plan.initial_cost


@pytest.mark.parametrize("seed", [0, 2])
def test_the_automatic_guess_stands_the_leg_up_and_holds(seed):
    env, problem = posed(STAND_UP_ID, seed)
    assert env.unwrapped.task.success(ig.solve(problem, guess="auto").states)


def test_targets_follow_the_clock_and_the_last_one_holds():
    dynamics = linear.problem().dynamics
    targets = np.arange(12.0).reshape(6, 2)
    cost = ig.Cost([ig.costs.Control(1.0, targets)])
    plan = ig.solve(ig.Problem(dynamics, cost, linear.X0, 5, start_step=3))
    assert error(plan.controls, targets[[3, 4, 5, 5, 5]]) < 1e-12
    assert plan.converged


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(
    st.integers(0, 999),
    st.booleans(),
    st.sampled_from(["semi_implicit_euler", "backward_euler", "rk4"]),
)
def test_on_random_robots_the_cost_never_rises_and_all_is_finite(seed, rich, integrator):
    law, rng = ig.MujocoContact() if rich else None, np.random.default_rng(seed)
    dynamics = ig.RobotDynamics(ig.load_model(random_tree(seed, rich)), None, integrator, law)
    goal = ig.costs.State(random_state(dynamics, rng)[0], rng.uniform(0, 2, 2 * dynamics.nv))
    cost = ig.Cost([goal, ig.costs.Control(rng.choice([0, 0.1]))], [ig.costs.CenterOfMass(1.0)])
    plan = ig.solve(ig.Problem(dynamics, cost, random_state(dynamics, rng)[0], 8), max_iterations=4)
    costs = [plan.initial_cost, *(step.cost for step in plan.history)]
    assert costs == sorted(costs, reverse=True)
    assert all(
        np.isfinite(part).all() for part in (plan.states, plan.controls, plan.gains, *plan.forces)
    )
    assert np.isfinite(plan.cost) or (not plan.converged and plan.status.startswith("diverged"))
    assert np.array_equal(dynamics.clip(plan.controls), plan.controls)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "newton"}, "valid: ilqr, ddp"),
        ({"derivatives": "both"}, "valid: inverse, forward"),
        ({"guess": "best"}, "valid: auto"),
        ({"guess": np.zeros((3, 2))}, r"guess must have shape \(25, 2\)"),
        ({"guess": np.full((25, 2), np.nan)}, "guess must be finite"),
        ({"max_iterations": -1}, "max_iterations"),
    ],
)
def test_bad_solver_input(keywords, message):
    with pytest.raises(ValueError, match=message):
        ig.solve(linear.problem(), **keywords)


@pytest.mark.parametrize(
    ("x0", "horizon", "message"),
    [
        ([0, 0, np.inf, 0], 5, "x0 must be finite"),
        ([0, 0], 5, "x0 must have shape"),
        (linear.X0, 0, "horizon"),
        (linear.X0, 10**9, "MB, above the memory_limit"),
    ],
)
def test_bad_problems(x0, horizon, message):
    problem = linear.problem()
    with pytest.raises(ValueError, match=message):
        ig.Problem(problem.dynamics, problem.cost, x0, horizon)
