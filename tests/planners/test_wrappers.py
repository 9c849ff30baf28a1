"""A wrapper or a keyword that changes what an environment means is followed, or refused by name."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize
from support.episodes import PENDULUM_ID

import iddp_gym as ig
from iddp_gym.envs.ids import make


class Twice(gym.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


class Counted(gym.Wrapper):
    steps = 0

    def step(self, action):
        self.steps += 1
        return self.env.step(action)


def in_a_vector(wrap):
    return lambda env: DummyVecEnv([lambda: wrap(env)])


@pytest.mark.parametrize(
    ("env_id", "wrap", "message"),
    [
        (PENDULUM_ID, wrappers.NormalizeObservation, "NormalizeObservation.*observations"),
        (PENDULUM_ID, lambda e: wrappers.StickyAction(e, 0.5), "StickyAction.*actions"),
        (PENDULUM_ID, lambda e: wrappers.TransformReward(e, abs), "TransformReward.*reward"),
        (PENDULUM_ID, lambda e: wrappers.FrameStackObservation(e, 2), "FrameStackObservation"),
        (PENDULUM_ID, lambda e: Counted(Twice(e)), "follow the wrapper Twice.*time step"),
        (PENDULUM_ID, in_a_vector(Twice), "Twice"),
        (PENDULUM_ID, lambda e: VecNormalize(DummyVecEnv([lambda: e])), "VecNormalize"),
        (
            PENDULUM_ID,
            lambda _: wrappers.vector.NormalizeObservation(gym.make_vec(PENDULUM_ID, 2)),
            "NormalizeObservation",
        ),
        ("Humanoid-v5", lambda e: wrappers.RescaleAction(e, -1, 1), "RescaleAction.*actions"),
    ],
)
def test_a_wrapper_that_changes_a_meaning_is_refused(env_id, wrap, message):
    with pytest.raises(ValueError, match=message):
        ig.IDDPPolicy.from_env(wrap(make(env_id)))


def test_wrappers_that_change_nothing_for_the_planner_are_accepted_and_left_untouched():
    plain = make("Hopper-v5", max_episode_steps=6)
    counted = Counted(wrappers.RescaleAction(make("Hopper-v5", max_episode_steps=6), -1, 1))
    wrapped = wrappers.RecordEpisodeStatistics(wrappers.NormalizeObservation(counted))
    first, second = (
        ig.evaluate(ig.IDDPPolicy.from_env(env, rivals=0), env, [0]).returns
        for env in (plain, wrapped)
    )
    assert second == pytest.approx(first, rel=1e-3)
    assert counted.steps == 6


@pytest.mark.parametrize(
    "keywords",
    [
        {"ctrl_cost_weight": -1.0},
        {"healthy_z_range": (1.15, 2)},
        {"healthy_reward": -1.0},
    ],
)
def test_a_keyword_that_the_cost_was_not_written_for_is_refused(keywords):
    with pytest.raises(ValueError, match=f"{next(iter(keywords))}="):
        ig.IDDPPolicy.from_env(make("Hopper-v5", **keywords))
    with pytest.raises(ValueError, match=f"{next(iter(keywords))}="):
        ig.evaluate(ig.MPPIPolicy.from_env(make("Hopper-v5")), "Hopper-v5", [0], **keywords)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"forward_reward_weight": -1}, "forward_reward_weight="), ({"frame_skip": 8}, "time step")],
)
def test_a_policy_is_refused_other_keywords_than_it_was_made_for(keywords, message):
    plain, other = make("Hopper-v5"), make("Hopper-v5", **keywords)
    for made_for, given in ((plain, other), (other, plain)):
        with pytest.raises(ValueError, match=message):
            ig.IDDPPolicy.from_env(made_for).bind(given)


def test_keywords_that_ask_for_nothing_more_are_accepted():
    free = {"reset_noise_scale": 0.0, "exclude_current_positions_from_observation": False}
    env = make("Hopper-v5", healthy_z_range=(0.5, np.inf), **free)
    assert ig.IDDPPolicy.from_env(env, rivals=0)(env.reset(seed=0)[0]).shape == (3,)


def test_a_policy_is_refused_another_time_step_or_wrapper_than_it_was_made_for():
    policy = ig.MPPIPolicy.from_env(make(PENDULUM_ID))
    with pytest.raises(ValueError, match=r"a time step of 0\.02 s"):
        ig.evaluate(policy, PENDULUM_ID, [0], timestep=0.02)
    with pytest.raises(ValueError, match="Twice"):
        ig.evaluate(policy, Twice(make(PENDULUM_ID)), [0])


def test_the_way_out_works_on_the_same_environment():
    env = wrappers.StickyAction(make(PENDULUM_ID), 0.3)
    assert ig.evaluate(ig.IDDPPolicy.from_env(env, strict=False), env, [0]).successes.all()
