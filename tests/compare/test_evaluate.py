import numpy as np
import pytest
from scipy import stats
from support.episodes import BALANCE_ID, IDS, PENDULUM_ID, play

import iddp_gym as ig
from iddp_gym.envs.ids import make
from iddp_gym.evaluation import statistics
from iddp_gym.rl.baselines import baseline_paths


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


@pytest.mark.parametrize("env_id", IDS)
def test_the_shipped_baselines_are_all_there_and_small(env_id):
    paths = [baseline_paths(env_id, algo) for algo in ("ppo", "sac")]
    assert list(map(len, paths)) == [5, 3]
    assert sum(path.stat().st_size for path in paths[0] + paths[1]) < 10e6 / 3
    assert ig.load_baseline(env_id, "sac", seed=2).training["seed"] == 2
    with pytest.raises(ValueError, match="valid: 0, 1, 2"):
        ig.load_baseline(env_id, "sac", seed=3)


@pytest.mark.parametrize("env_id", [PENDULUM_ID, BALANCE_ID])
@pytest.mark.parametrize("seed", range(5))
def test_the_shipped_ppo_solves_the_pendulum_and_balance(env_id, seed):
    assert (
        ig.evaluate(ig.load_baseline(env_id, "ppo", seed), env_id, range(10)).successes.sum() >= 8
    )


def test_demonstrations_are_the_planners_episodes(tmp_path):
    ig.Demonstrations.collect(PENDULUM_ID, [4, 9]).save(tmp_path / "shown.npz")
    shown, env = ig.Demonstrations.load(tmp_path / "shown.npz"), make(PENDULUM_ID)
    second = shown.seeds == 9
    states, rewards, info = play(env, lambda _, u=iter(shown.actions[second]): next(u), 9)  # noqa: B008
    assert info["is_success"]
    assert np.array_equal(rewards, shown.rewards[second])
    assert np.array_equal(env.unwrapped.task.observe(states[:-1]), shown.observations[second])
