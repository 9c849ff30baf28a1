import sys

import gymnasium as gym
import numpy as np
import pytest
from support.slider import slider_task

import iddp_gym as ig
from iddp_gym.envs.ids import make


class Wild:
    """On seed 1 only."""

    def __init__(self, action, usual=(0.0,)):
        self.action, self.usual = action, usual

    def reset(self, seed=None):
        self.seed = seed

    def __call__(self, obs):
        return self.action if self.seed == 1 else self.usual


@pytest.mark.parametrize("physics", ["iddp", "mujoco"])
@pytest.mark.parametrize("size", [1e14, 1e200])
def test_an_episode_that_breaks_the_simulation_fails_alone_and_ranks_last(tmp_path, size, physics):
    results = ig.evaluate(Wild([size]), ig.TaskEnv(slider_task(), physics=physics), range(3))
    assert [bool(error) for error in results.errors] == [False, True, False]
    assert results.returns[1] == -np.inf
    assert not results.successes[1]
    results.save(tmp_path / "results.json")
    assert ig.Results.load(tmp_path / "results.json") == results


@pytest.mark.filterwarnings("ignore:overflow")
def test_a_reward_that_overflows_in_a_gymnasium_robot_is_a_failure():
    env = make("Hopper-v5", max_episode_steps=5)
    results = ig.evaluate(Wild([1e200] * 3, [0.0] * 3), env, range(3))
    assert [bool(error) for error in results.errors] == [False, True, False]


def test_a_policy_that_always_fails_is_given_no_score():
    with pytest.warns(UserWarning, match="every episode failed.*ZeroDivisionError"):
        results = ig.evaluate(lambda obs: 1 / 0, ig.TaskEnv(slider_task()), range(2))
    assert repr(results) == "Results(2 episodes, 0 successes, 2 errors, no score)"


@pytest.mark.parametrize("verdict", [np.nan, np.inf, None, "no", [True, False]])
def test_a_success_rule_must_answer_yes_or_no(verdict):
    with pytest.raises(ValueError, match="success rule must be True or False"):
        ig.evaluate(lambda obs: [0.0], ig.TaskEnv(slider_task(success=lambda _: verdict)), [0])


def test_a_disturbance_that_cannot_be_simulated_or_would_never_come_is_refused():
    huge = slider_task(disturbance=lambda rng: np.full((10, 1), 1e160))
    with pytest.raises(ValueError, match="disturbance must not exceed the limit"):
        ig.TaskEnv(huge).reset(seed=0)
    with pytest.raises(ValueError, match=r"an episode lasts 0\.2 s"):
        ig.TaskEnv(slider_task(), push=10.0)


def test_too_many_environments_are_refused():
    with pytest.raises(ValueError, match="num_envs must not exceed the limit"):
        gym.make_vec("iddp_gym/LegBalance-v0", 10**9)


def test_a_policy_that_exits_fails_its_episode():
    with pytest.warns(UserWarning, match="SystemExit: 3"):
        ig.evaluate(lambda obs: sys.exit(3), ig.TaskEnv(slider_task()), [0])


def test_discrete_actions_are_refused():
    with pytest.raises(ValueError, match=r"must be continuous .* Discrete\(2\)"):
        ig.evaluate(lambda obs: 0, "CartPole-v1", [0])


def test_observations_may_be_a_dictionary_but_not_under_noise():
    env = ig.TaskEnv(slider_task())
    space = gym.spaces.Dict({"x": env.observation_space})
    named = gym.wrappers.TransformObservation(env, lambda obs: {"x": obs}, space)
    expected = ig.evaluate(lambda obs: obs[:1], env, [0]).returns
    assert ig.evaluate(lambda obs: obs["x"][:1], named, [0]).returns == expected
    with pytest.raises(ValueError, match="noise needs observations that are a Box"):
        ig.evaluate(lambda obs: obs["x"][:1], named, [0], noise=0.1)
