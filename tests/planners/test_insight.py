"""What a policy and a plan say about themselves."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from support import point
from support.episodes import BALANCE_ID, play

import iddp_gym as ig


def test_the_costs_by_term_are_the_closed_forms_and_are_stored(tmp_path):
    task = point.task()
    plan = ig.solve(ig.Problem(task.dynamics, task.cost, np.zeros(4), 30))
    misses = ((plan.states[:, :2] - point.HERE[:2]) ** 2).sum(axis=1)
    expected = {
        "reach": 10 * misses[:-1].sum() + 50 * misses[-1],
        "speeds": 0.1 * (plan.states[:-1, 2:] ** 2).sum(),
        "control": 1e-3 * (plan.controls**2).sum(),
    }
    assert plan.cost_by_term() == pytest.approx(expected)
    plan.save(tmp_path / "plan.npz")
    assert ig.Plan.load(tmp_path / "plan.npz").cost_by_term() == plan.cost_by_term()
    assert ig.Plan.load(Path(__file__).parent / "plan-version-1.npz").cost_by_term() == {}


@pytest.mark.parametrize("kind", [ig.IDDPPolicy, ig.MPPIPolicy])
def test_a_policys_plan_is_a_rollout_of_its_model_priced_as_it_was_planned(kind):
    env = gym.make(BALANCE_ID)
    policy = kind.from_env(env)
    assert policy.plan is None
    play(env, policy, 0, steps=31)
    policy.update("control", weights=50.0)
    plan, record = policy.plan, policy.stats.recent[-1]
    for x, u, after in zip(plan.states, plan.controls, plan.states[1:], strict=False):
        assert policy.model.step(x, u) == pytest.approx(after)
    assert plan.forces.contacts.any()
    assert sum(plan.cost_by_term().values()) == pytest.approx(record.cost_after)
    assert (plan.cost_by_term(), plan.status) == (record.cost_by_term, record.status)
    assert plan.status.startswith(("converged", "stopped"))


@pytest.mark.parametrize("kind", [ig.IDDPPolicy, ig.MPPIPolicy])
def test_the_prediction_error_is_what_a_push_adds(kind):
    def push(rng):
        return np.outer(np.arange(60) == 19, [3.0, 0.0])

    env = ig.TaskEnv(point.task(disturbance=push))
    policy = kind.from_env(env, replan_every=5)
    play(env, policy, 0, steps=21)
    speed = 3.0 * 0.02
    expected = [0, 0, 0, 0, np.hypot(speed, speed * 0.02)]
    assert policy.stats.prediction_error == pytest.approx(expected, abs=1e-9)
