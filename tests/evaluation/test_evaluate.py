import itertools

import numpy as np
import pytest
from scipy import stats
from support.episodes import BALANCE_ID, PENDULUM_ID, play

import iddp_gym as ig
from iddp_gym.envs.ids import make
from iddp_gym.evaluation import statistics
from iddp_gym.evaluation.playing import Trace
from iddp_gym.evaluation.results import Outcome, late_share


def damping(obs):
    return -0.1 * obs[3:]


def test_results_are_those_of_a_plain_loop(tmp_path):
    results = ig.evaluate(damping, PENDULUM_ID, [5, 3], mass_scale=1.2)
    env = make(PENDULUM_ID, mass_scale=1.2)
    assert results.returns == pytest.approx([play(env, damping, seed)[1].sum() for seed in (5, 3)])
    results.save(tmp_path / "results.json")
    assert ig.Results.load(tmp_path / "results.json") == results


def test_a_failing_policy_fails_its_episode_and_the_rest_go_on():
    class Fragile:
        def reset(self, seed=None):
            self.seed = seed

        def __call__(self, obs):
            return [1 / (self.seed - 1), np.nan if self.seed == 2 else 0.0]

    results = ig.evaluate(Fragile(), PENDULUM_ID, range(4))
    assert [error and error.split(": ")[1] for error in results.errors] == [
        None,
        "ZeroDivisionError",
        "ValueError",
        None,
    ]
    assert "nan" in results.errors[2]
    assert results.returns[1] == ig.evaluate(lambda obs: [0, 0], PENDULUM_ID, [1]).returns[0]


def test_delay_and_noise_act_between_the_policy_and_the_plant():
    env, queue = make(PENDULUM_ID), [np.zeros(2)] * 3
    by_hand = play(env, lambda obs: queue.append(damping(obs)) or queue.pop(0), 0)[1].sum()
    assert ig.evaluate(damping, PENDULUM_ID, [0], delay=3).returns[0] == pytest.approx(by_hand)
    seen = []
    ig.evaluate(lambda obs: seen.append(obs) or [0, 0], PENDULUM_ID, [0], noise=0.2)
    states = play(env, lambda obs: [0, 0], 0)[0]
    assert np.std(seen - env.unwrapped.task.observe(states[:-1])) == pytest.approx(0.2, rel=0.05)


def test_workers_give_identical_results():
    policy = ig.IDDPPolicy.from_env(make(BALANCE_ID))
    here, there = (ig.evaluate(policy, BALANCE_ID, range(3), workers=n) for n in (1, 2))
    assert np.array_equal(here.returns, there.returns)


def test_intervals_match_scipy_and_widen_with_training_seeds():
    rng = np.random.default_rng(0)
    scores, noise = rng.normal(size=(1, 200)), 0.01 * rng.normal(size=(1, 200))
    expected = stats.bootstrap(
        (scores[0],), np.mean, method="percentile", rng=1
    ).confidence_interval
    assert statistics.mean(scores) == pytest.approx((scores.mean(), *expected), abs=0.01)
    assert statistics.interquartile_mean(scores).value == pytest.approx(
        np.sort(scores[0])[50:150].mean()
    )
    assert statistics.paired_difference(scores + 0.02 + noise, scores) == pytest.approx(
        (0.02,) * 3, abs=0.003
    )
    seeds = statistics.mean(scores + np.array([[-1], [0], [1]]))
    assert seeds.high - seeds.low > 1.3
    assert statistics.rate(np.ones((1, 20))) == pytest.approx((1, 0.839, 1), abs=1e-3)


def test_edits_to_a_gymnasium_robot_reach_the_workers():
    from distributed import LocalCluster

    env = make("Hopper-v5", max_episode_steps=40)
    unedited = ig.evaluate(lambda obs: np.zeros(3), env, [0]).returns
    env.unwrapped.model.opt.gravity[2], env.unwrapped._healthy_reward = -1.6, 3.0
    simulator = env.unwrapped

    def policy(obs):
        return -0.1 * simulator.data.qvel[3:] + 0.05

    here = ig.evaluate(policy, env, [0]).returns
    size = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**size) as cluster:
        there = ig.evaluate(policy, env, [0], cluster=cluster.scheduler_address).returns
    assert there == here != unedited


def test_roughness_is_the_mean_change_as_a_share_of_the_range():
    signs = itertools.cycle([1, -1])
    results = ig.evaluate(lambda obs: [7.0 * next(signs), 0.3], PENDULUM_ID, [0])
    assert results.episodes[0].roughness == pytest.approx((1.0 + 0.0) / 2)


@pytest.mark.parametrize(("slowest", "share"), [(0.009, 0.0), (0.015, 0.1), (0.045, 0.4), (9, 1.0)])
def test_a_slow_action_misses_every_period_that_it_outlasts(slowest, share):
    outcome = Outcome.of(0, Trace(action_seconds=[slowest, *[1e-4] * 9]), None)
    assert late_share([outcome], 0.01) == pytest.approx(share)


@pytest.mark.parametrize(
    "keywords",
    [
        {"seeds": range(10**9)},
        {"seeds": itertools.count()},
        {"delay": 10**10},
        {"noise": 1e308},
        {"workers": 10**6},
        {"push": 1e160},
        {"mass_scale": 1e200},
        {"mass_scale": 1e-200},
        {"friction": 1e200},
    ],
    ids=lambda keywords: next(iter(keywords)),
)
def test_a_size_past_its_limit_is_refused_by_name(keywords):
    with pytest.raises(ValueError, match=f"{next(iter(keywords))} must .* limit"):
        ig.evaluate(lambda obs: [0, 0, 0], BALANCE_ID, **keywords)
