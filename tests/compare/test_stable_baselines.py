import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecNormalize
from support.episodes import BALANCE_ID, PENDULUM_ID, play

import iddp_gym as ig
from iddp_gym.compare.contest import run_comparison
from iddp_gym.rl import starts
from iddp_gym.rl.adapter import SB3VecEnv
from iddp_gym.rl.export import export_agent
from iddp_gym.rl.training import train


@pytest.mark.parametrize("envs", [1, 4])
@pytest.mark.parametrize("native", [False, True])
def test_evaluate_policy_runs_the_planner_as_our_loop_does(envs, native):
    vector = (
        SB3VecEnv(gym.make_vec(PENDULUM_ID, envs))
        if native
        else make_vec_env(lambda: gym.make(PENDULUM_ID), envs)
    )
    vector.seed(0)
    policy, successes = ig.IDDPPolicy.from_env(gym.make(PENDULUM_ID)), []

    def note(local, _):
        if local["done"]:
            successes.append(local["info"]["is_success"])

    returns, _ = evaluate_policy(
        policy, vector, 2 * envs, callback=note, return_episode_rewards=True
    )
    assert successes == [True] * 2 * envs
    for seed in range(envs):
        policy.reset(seed=0)
        assert returns[seed] == pytest.approx(
            play(gym.make(PENDULUM_ID), policy.__call__, seed)[1].sum()
        )


@pytest.mark.parametrize(
    ("algorithm", "keywords"), [(PPO, {"n_steps": 64}), (SAC, {"buffer_size": 1000})]
)
def test_an_exported_agent_acts_as_the_original(tmp_path, algorithm, keywords):
    env = VecNormalize(SB3VecEnv(gym.make_vec(BALANCE_ID, 4)))
    model = algorithm("MlpPolicy", env, seed=0, device="cpu", **keywords).learn(256)
    export_agent(model).save(tmp_path / "agent.npz")
    observations = np.random.default_rng(0).normal(size=(200, 11))
    expected = model.predict(env.normalize_obs(observations), deterministic=True)[0]
    actual = ig.Agent.load(tmp_path / "agent.npz").predict(observations)[0]
    assert np.abs(actual - expected).max() < 1e-5 * np.abs(expected).max()

    model.save(tmp_path / "agent.zip")
    env.save(tmp_path / "agent.pkl")
    files = [f"{kind}={tmp_path}/agent.{kind}" for kind in ("zip", "npz")]
    comparison = run_comparison(BALANCE_ID, files, [0], tmp_path, trust_pickles=True)
    assert comparison.returns("zip") == pytest.approx(comparison.returns("npz"), rel=0.02)
    assert ig.evaluate(model, BALANCE_ID, [0]).returns == comparison.returns("zip")[0]


def test_a_short_real_training_learns_and_resumes_after_an_interruption(tmp_path):
    def interrupt(done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    small = {"steps": 500_000, "envs": 32, "batch_size": 256}
    with pytest.raises(KeyboardInterrupt):
        train(PENDULUM_ID, "ppo", tmp_path, progress=interrupt, **small)
    before, seen = ig.Agent.load(tmp_path / "agent.npz").training["curve"], []
    record = train(
        PENDULUM_ID, "ppo", tmp_path, progress=lambda done, _: seen.append(done), **small
    ).training
    assert seen[0] > before[-1]["steps"] > 0
    assert record["curve"][: len(before)] == before
    assert max(point["return"] for point in record["curve"]) > 0.7 * before[0]["return"]
    assert record["steps"] >= 500_000
    assert {"torch", "stable-baselines3"} <= record["versions"].keys()
    with pytest.raises(ValueError, match="holds a run with seed=0"):
        train(PENDULUM_ID, "ppo", tmp_path, seed=1, **small)


def test_a_run_can_end_on_the_tasks_own_starts(tmp_path, monkeypatch):
    done, drawn_at, draw = [0], [], starts.leg_start
    monkeypatch.setattr(starts, "leg_start", lambda rng: drawn_at.append(done[-1]) or draw(rng))
    small = {"steps": 8192, "final_steps": 4096, "envs": 4, "batch_size": 128}
    train(BALANCE_ID, "ppo", tmp_path, progress=lambda steps, _: done.append(steps), **small)
    assert done[-1] == 8192
    assert 2048 < max(drawn_at) <= 4096
