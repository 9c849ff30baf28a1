"""What release 0.1.0 promised. That release wrote everything in `files/`: never rewrite them."""

import json
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from support.measures import error

import iddp_gym as ig
from iddp_gym.paper.runner import RAW_DATA
from iddp_gym.rl.training import RECORD
from iddp_gym.support import jobs
from released import interface

FILES = Path(__file__).with_name("files")
RELEASED = json.loads((FILES / "interface.json").read_text())


def stored(name):
    return json.loads((FILES / name).read_text())


def accepts_the_same_calls(old, new):
    if old is None:
        return True
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR_"):
            kept = kind in [entry[1] for entry in new]
        else:
            kept = name in now and (default == "required" or now[name][2] != "required")
            kept = kept and (kind == "KEYWORD_ONLY" or now[name][:2] == (place, kind))
        if not kept:
            return False
    names = [entry[0] for entry in old]
    return all(d != "required" or n in names or k.startswith("VAR_") for n, k, d in new)


def test_every_released_call_is_still_accepted():
    now = interface.callables()
    broken = [
        name
        for name, old in RELEASED["callables"].items()
        if not name.endswith(".configure")  # the laws' way to fill the engine's private records
        and (name not in now or not accepts_the_same_calls(old, now[name]))
    ]
    assert broken == []


def test_every_released_flag_and_environment_is_still_there():
    flags, environments = interface.flags(), interface.environments()
    for command, old in RELEASED["flags"].items():
        assert set(old) <= set(flags[command])
    assert RELEASED["environments"].items() <= environments.items()


@pytest.mark.parametrize("env_id", RELEASED["environments"])
def test_a_released_environment_keeps_its_physics_and_reward(env_id):
    """Each row is one step of a random episode; chaos would magnify rounding over a whole one."""
    env = gym.make(env_id).unwrapped
    nx, nu, nv = env.task.dynamics.nx, env.task.dynamics.nu, env.task.dynamics.nv
    rows = np.load(FILES / "trajectories.npz")[env_id.split("/")[1]]
    env.reset(seed=3)
    assert error(env.state, rows[0, :nx]) < 1e-14
    for row in rows:
        x, u, push, after, rest = np.split(row, np.cumsum([nx, nu, nv, nx]))
        assert error(env.task.dynamics.step(x, u, push), after) < 1e-10
        env.reset(seed=3, options={"state": x})
        obs, reward, _, _, info = env.step(u)
        forces = info["contact_forces"].ravel(), info["limit_forces"]
        assert push.any() or error(np.hstack([obs, reward, *forces]), rest) < 1e-9


def test_an_agent_opens_whole():
    agent = ig.Agent.load(FILES / "agent.npz")
    assert agent.network(np.full((1, 5), 0.5))[0] == pytest.approx([-0.006426854, -0.001854447])
    assert agent.training.items() <= stored("training-record.json").items()


def test_a_training_checkpoint_finds_the_class_that_it_pickled():
    assert pickle.loads(b"ciddp_gym.compare.agent\nAgent\n.") is ig.Agent


def test_demonstrations_open_whole():
    shown, raw = ig.Demonstrations.load(FILES / "demonstrations.npz"), FILES / "demonstrations.npz"
    for name in ("observations", "actions", "rewards", "next_observations", "seeds"):
        assert np.array_equal(getattr(shown, name), np.load(raw)[name])
    assert shown.actions.shape == (12, 2)


def test_an_evaluation_opens_whole():
    episodes = ig.Results.load(FILES / "evaluation.json").episodes
    for episode, raw in zip(episodes, stored("evaluation.json")["episodes"], strict=True):
        assert raw.items() <= vars(episode).items()


def test_a_comparison_opens_whole():
    comparison = interface.resolve("compare.comparison.Comparison").load(FILES / "comparison.json")
    for policy, table in stored("comparison.json")["episodes"]["nominal"].items():
        assert comparison.returns(policy).tolist() == [[e["episode_return"] for e in table[0]]]
    assert interface.resolve("compare.tables.tables")(comparison)


@pytest.mark.parametrize(
    ("reader", "name"),
    [
        (RECORD, "training-record.json"),
        (RAW_DATA, "experiment.json"),
        (jobs._FORMAT, "job-result.json"),
    ],
)
def test_a_record_opens_whole(reader, name):
    with reader.read_json(FILES / name) as content:
        assert all(content[key] == value for key, value in stored(name).items() if key != "version")
