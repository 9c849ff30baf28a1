import tracemalloc

import numpy as np
import pytest
from support.episodes import PENDULUM_ID, play

import iddp_gym as ig
from iddp_gym.envs.ids import make


def test_demonstrations_are_the_planners_episodes(tmp_path):
    ig.Demonstrations.collect(PENDULUM_ID, [4, 9]).save(tmp_path / "shown.npz")
    shown, env = ig.Demonstrations.load(tmp_path / "shown.npz"), make(PENDULUM_ID)
    second = shown.seeds == 9
    states, rewards, info = play(env, lambda _, u=iter(shown.actions[second]): next(u), 9)  # noqa: B008
    assert info["is_success"]
    assert np.array_equal(rewards, shown.rewards[second])
    assert np.array_equal(env.unwrapped.task.observe(states[:-1]), shown.observations[second])


def test_more_episodes_take_only_the_memory_of_their_data():
    def peak_and_size(episodes):
        tracemalloc.start()
        shown = ig.Demonstrations.collect(PENDULUM_ID, range(episodes), lambda obs: [0, 0])
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([peak, sum(part.nbytes for part in vars(shown).values())])

    peak_and_size(1)
    peak, size = peak_and_size(10) - peak_and_size(2)
    assert peak < 1.5 * size


def test_more_than_memory_could_hold_is_refused_after_one_episode():
    with pytest.raises(ValueError, match="limit of 20 GB, and 1,000,000 episodes would take"):
        ig.Demonstrations.collect(PENDULUM_ID, range(10**6), lambda obs: [0, 0])
