"""A policy gets up to its cycle, stays on it, and leaves it when it must."""

import copy
import json
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from support.bouncer import bouncer_task

import iddp_gym as ig
from iddp_gym.envs.ids import make
from iddp_gym.planners.cycles.measures import measure

PRESETS = Path(ig.__file__).parent.glob("assets/presets/*.json")
SHIPPED = sorted(path for path in PRESETS if "cycle" in json.loads(path.read_text()))


def play(env, policy, steps):
    """The rewards, from where the simulator is."""
    return [env.step(policy(env.unwrapped._get_obs()))[1] for _ in range(steps)]


@pytest.fixture
def cheetah():
    env = gym.make("HalfCheetah-v5")
    env.reset(seed=0)
    return env, ig.IDDPPolicy.from_env(env, preset="best")


def place(env, cycle, frame):
    env.unwrapped.set_state(cycle.qpos[frame].copy(), cycle.qvel[frame].copy())


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_a_shipped_cycle_closes_in_mujoco_and_says_what_it_cost(path):
    preset = ig.Preset.load(path)
    policy = ig.IDDPPolicy.from_env(make(preset.environment), preset="best")
    assert measure(policy.cycle, policy.task.dynamics).miss < 1e-3
    assert preset.cycle["search"]["cpu_minutes"] < 30
    assert preset.cycle["search"]["command"].startswith("iddp-gym cycle")


def test_the_cheetah_gets_up_to_its_cycle(cheetah):
    assert np.mean(play(*cheetah, 200)[-30:]) > 16  # the plain policy earns 12


@pytest.mark.parametrize(("env_id", "plain"), [("Hopper-v5", 3.8), ("Walker2d-v5", 6.2)])
def test_a_planar_runner_outruns_the_plain_policy_and_stays_up(env_id, plain):
    env = gym.make(env_id)
    obs, _ = env.reset(seed=0)
    policy, rewards = ig.IDDPPolicy.from_env(env, preset="best"), []
    for _ in range(500):
        obs, reward, fell, *_ = env.step(policy(obs))
        rewards.append(reward)
        assert not fell
    assert np.mean(rewards[-2 * len(policy.cycle) :]) > 1.08 * plain


@pytest.mark.parametrize("keywords", [{"preset": "best"}, {"polish": 1}], ids=["cycle", "polish"])
def test_a_plan_on_the_true_dynamics_is_played_exactly_within_a_stride(keywords):
    env = gym.make("Hopper-v5")
    env.reset(seed=0)
    policy = ig.IDDPPolicy.from_env(env, **keywords)
    play(env, policy, 100)
    for _ in range(10):
        play(env, policy, 1)
        expected = policy.plan.states[2]
        play(env, policy, 3)
        np.testing.assert_allclose(env.unwrapped.state_vector(), expected, atol=1e-6)


def test_it_joins_at_any_phase_and_shifts_it_after_a_jump(cheetah):
    env, policy = cheetah
    policy = ig.IDDPPolicy.from_env(env, cycle=policy.cycle, following={"lead_in": 0})
    cycle, period = policy.cycle, len(policy.cycle) - 1
    for frame in (2, 0):
        place(env, cycle, frame)
        play(env, policy, 2 * period)
        apart = np.abs(cycle.qpos[:period, 1:] - env.unwrapped.data.qpos[1:]).max(axis=1)
        assert apart.argmin() == frame and apart[frame] < 1e-3


def test_on_its_back_it_plans_on_the_plain_cost_and_then_joins_again(cheetah):
    env, policy = cheetah
    policy = ig.IDDPPolicy.from_env(env, cycle=policy.cycle, following={"lead_in": 0})
    for pitch, on_cycle in ((0.0, True), (np.pi, False), (2 * np.pi, True)):
        env.unwrapped.set_state(np.r_[0, 0, pitch, np.zeros(6)], np.zeros(9))
        play(env, policy, 2)
        assert policy.on_cycle == on_cycle
        assert ("speed" in policy.plan.cost_by_term()) != on_cycle


def test_an_edit_of_the_cost_takes_it_off_the_cycle_until_it_is_undone(cheetah):
    env, policy = cheetah
    policy = ig.IDDPPolicy.from_env(env, cycle=policy.cycle, following={"lead_in": 0})
    usual = policy.cost.target("speed").copy()
    for target, on_cycle in ((usual, True), (0.0, False), (usual, True)):
        policy.update("speed", target=target)
        play(env, policy, 2)
        assert policy.on_cycle == on_cycle


def test_a_copy_acts_as_the_original_does(bounce):
    policy = ig.IDDPPolicy(bouncer_task(), cycle=bounce, following={"lead_in": 0})
    x = np.r_[bounce.qpos[3], 0.9 * bounce.qvel[3]]
    twins = pickle.loads(pickle.dumps(policy)), copy.deepcopy(policy)
    action = policy(x)
    assert policy.on_cycle
    for twin in twins:
        np.testing.assert_array_equal(twin(x), action)


@pytest.mark.parametrize("suffix", [".npz", ".csv"])
def test_a_cycles_file_serves_as_the_cycle(bounce, tmp_path, suffix):
    bounce.save(path := tmp_path / f"bounce{suffix}")
    loaded = ig.IDDPPolicy(bouncer_task(), cycle=path).cycle
    np.testing.assert_allclose(loaded.controls[: len(bounce) - 1], bounce.controls)


def test_the_shipped_cycle_is_not_followed_on_another_model():
    env = gym.make("HalfCheetah-v5")
    env.unwrapped.model.opt.gravity[2] = -5.0
    with pytest.warns(UserWarning, match="another model or reward"):
        assert ig.IDDPPolicy.from_env(env, preset="best").cycle is None


def test_what_cannot_be_followed_is_named(bounce, cheetah):
    task = bouncer_task()
    for keywords, message in (
        ({"cycle": bounce.between(0.0, 0.2)}, "loop=True and controls"),
        ({"cycle": cheetah[1].cycle}, "another robot"),
        ({"cycle": 3}, "ig.Motion or its file"),
        ({"cycle": bounce, "following": {"horizn": 1}}, "horizn"),
        ({"cycle": bounce, "following": {"horizon": -1}}, "horizon"),
        ({"following": {"horizon": 1}}, "there is none"),
    ):
        with pytest.raises(ValueError, match=message):
            ig.IDDPPolicy(task, **keywords)


def test_a_preset_of_the_first_version_loads_and_is_saved_as_the_second(tmp_path):
    old = {"format": "iddp-gym preset", "version": 1, "settings": {"horizon": 7}}
    (path := tmp_path / "preset.json").write_text(json.dumps(old))
    preset = ig.Preset.load(path)
    assert preset == ig.Preset(settings={"horizon": 7}, cycle=None, following={})
    preset.save(path)
    assert json.loads(path.read_text()) == old | {"version": 2}


@pytest.mark.parametrize(
    ("part", "message"),
    [
        ({"cycle": {"fps": 20, "states": [[0], [0]]}}, "has no controls"),
        ({"cycle": {"fps": 20, "states": [[0], [0]], "controls": [[0], [0]]}}, "controls"),
        ({"following": {"speeed": 1}}, "speeed"),
    ],
)
def test_a_bad_cycle_in_a_preset_blames_the_file(tmp_path, part, message):
    path = tmp_path / "preset.json"
    path.write_text(json.dumps({"format": "iddp-gym preset", "version": 2} | part))
    with pytest.raises(ig.FileFormatError, match=f"preset.json.*{message}"):
        ig.Preset.load(path)
