import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support import point
from support.point import HERE, THERE, drive

import iddp_gym as ig


def arrived(states, goals):
    return np.linalg.norm(states[-1, :2] - goals["reach"][:2]) < 0.01


def goal_task():
    return point.task(goals=point.draw_goal, success=arrived)


@pytest.mark.filterwarnings("ignore:.*(infinity|symmetric|spec)")
def test_goals_are_drawn_observed_and_rewarded():
    env = ig.TaskEnv(goal_task())
    check_env(env)
    first, second = (env.reset(seed=seed)[0] for seed in (0, 1))
    assert first.shape == env.observation_space.shape == (7,)
    assert not np.array_equal(first[4:], second[4:])
    assert np.array_equal(second[4:], env.goals["reach"])
    assert env.step([0, 0])[1] == pytest.approx(-10 * second[4:] @ second[4:])
    assert np.array_equal(env.reset(options={"goals": {"reach": THERE}})[0][4:], THERE)
    assert np.array_equal(env.task.state_from(second), np.zeros(4))


def test_the_policy_reads_its_goal_from_each_observation():
    env = ig.TaskEnv(goal_task())
    policy = ig.IDDPPolicy.from_env(env)
    assert ig.evaluate(policy, env, range(3)).successes.all()
    envs, state = ig.TaskVectorEnv(env.task, 3), None
    obs, _ = envs.reset(seed=0, options={"goals": {"reach": [HERE, THERE, -HERE]}})
    for _ in range(60):
        actions, state = policy.predict(obs, state)
        obs, _, _, _, info = envs.step(actions)
    assert info["is_success"].all()
    assert obs[:, :2] == pytest.approx(np.array([HERE, THERE, -HERE])[:, :2], abs=0.01)


def test_the_newest_word_on_a_goal_holds():
    env = ig.TaskEnv(goal_task())
    policy = ig.IDDPPolicy.from_env(env)
    obs = drive(env, policy, env.reset(seed=0)[0], 5)[2]
    changes = [
        (lambda: env.update("reach", target=THERE), THERE),
        (lambda: policy.update("reach", target=HERE), HERE),
        (lambda: setattr(env.task.cost.running[0], "target", -HERE), -HERE),
    ]
    for change, goal in changes:
        change()
        end, _, obs = drive(env, policy, obs, 70)
        assert end == pytest.approx(goal[:2], abs=0.01)
    assert np.array_equal(obs[4:], -HERE)
    assert np.array_equal(env.reset(seed=0)[0], ig.TaskEnv(goal_task()).reset(seed=0)[0])


def test_vector_environments_draw_the_goals_of_single_ones():
    task = point.task(goals=point.draw_goal, steps=3)
    ours = ig.TaskVectorEnv(task, 3)
    theirs = gym.vector.SyncVectorEnv([lambda: ig.TaskEnv(task)] * 3)
    options = {"goals": {"reach": THERE}}
    assert np.array_equal(*(envs.reset(seed=4, options=options)[0] for envs in (ours, theirs)))
    for _ in range(9):
        steps = [envs.step(np.ones((3, 2)))[:2] for envs in (ours, theirs)]
        assert all(map(np.array_equal, *steps))
    ours.update("reach", target=HERE)
    assert np.array_equal(ours.goals["reach"], [HERE] * 3)


@pytest.mark.parametrize(
    ("goals", "message"),
    [
        ({"rech": HERE}, "valid: reach"),
        ({"reach": [1, 2]}, "3 numbers"),
        ({"reach": [np.nan] * 3}, "finite"),
        ([1, 2, 3], "dict"),
    ],
)
def test_bad_goals(goals, message):
    with pytest.raises(ValueError, match=message):
        point.task(goals=lambda rng: goals)
    with pytest.raises(ValueError, match=message):
        ig.TaskEnv(goal_task()).reset(options={"goals": goals})


def test_a_goal_that_no_policy_would_see_is_refused():
    with pytest.raises(ValueError, match="update"):
        ig.TaskEnv(point.task()).reset(options={"goals": {"reach": THERE}})
