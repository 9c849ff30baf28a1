import gymnasium as gym
import pytest
from support import linear
from support.episodes import PENDULUM_ID

import iddp_gym as ig

COUNTS = "horizon", "iterations", "first_iterations", "rivals", "first_rivals", "rival_hold"


@pytest.mark.parametrize("name", [*COUNTS, "polish", "stride", "substeps", "threads"])
def test_every_count_of_the_policy_has_a_limit(name):
    with pytest.raises(ValueError, match=f"^{name} must not exceed the limit of"):
        ig.IDDPPolicy.from_env(gym.make(PENDULUM_ID), **{name: 10**9})


def test_rivals_count_towards_the_memory_limit():
    with pytest.raises(ValueError, match=r"10000 rivals.*memory_limit"):
        ig.IDDPPolicy.from_env(gym.make(PENDULUM_ID), first_rivals=10_000, horizon=10_000)


@pytest.mark.parametrize(("name", "value"), [("threads", 1100), ("max_iterations", 10**9)])
def test_every_count_of_a_solve_has_a_limit(name, value):
    with pytest.raises(ValueError, match=f"^{name} must not exceed the limit of"):
        ig.solve(linear.problem(), **{name: value})


@pytest.mark.parametrize("name", ["horizon", "start_step"])
def test_every_count_of_a_problem_has_a_limit(name):
    small, sizes = linear.problem(), {"horizon": 5, "memory_limit": float("inf"), name: 10**30}
    with pytest.raises(ValueError, match=f"^{name} must not exceed the limit of"):
        ig.Problem(small.dynamics, small.cost, linear.X0, **sizes)
