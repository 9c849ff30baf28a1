import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from support.episodes import BALANCE_ID, IDS

import iddp_gym as ig


def same(ours, theirs):
    if isinstance(ours, dict):
        return ours.keys() == theirs.keys() and all(same(ours[key], theirs[key]) for key in ours)
    if isinstance(ours, tuple) or ours.dtype == object:
        return all(
            (a is None and b is None) or same(a, b) for a, b in zip(ours, theirs, strict=True)
        )
    return np.array_equal(ours, theirs)


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("mode", AutoresetMode)
def test_native_environments_match_single_ones_exactly(env_id, mode):
    native = gym.make_vec(env_id, 3, autoreset_mode=mode, mass_scale=1.1)
    single = gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, mass_scale=1.1)
    assert isinstance(native, ig.TaskVectorEnv)
    assert native.metadata["autoreset_mode"] == mode
    assert same(native.reset(seed=7), single.reset(seed=7))
    rng, ends = np.random.default_rng(0), 0
    for step in range(native.task.steps + 30):
        actions = rng.uniform(-0.3, 0.3, native.action_space.shape)
        ours, theirs = native.step(actions), single.step(actions)
        assert same(ours, theirs)
        ends += ours[3].sum()
        mask = np.array([False, step == 10, False]) | (ours[3] & (mode == AutoresetMode.DISABLED))
        if mask.any():
            assert same(
                *(env.reset(options={"reset_mask": mask.copy()}) for env in (native, single))
            )
    assert ends == 3


def test_without_autoreset_an_ended_episode_must_be_reset():
    env = gym.make_vec(BALANCE_ID, 2, autoreset_mode="Disabled", max_episode_steps=1)
    env.reset(seed=0)
    assert env.step(np.zeros((2, 3)))[3].all()
    with pytest.raises(gym.error.ResetNeeded):
        env.step(np.zeros((2, 3)))
