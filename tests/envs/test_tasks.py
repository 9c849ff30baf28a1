import copy
import pickle

import gymnasium as gym
import mujoco
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support import linear
from support.episodes import BALANCE_ID, IDS, PENDULUM_ID, STAND_UP_ID, play, task_of
from support.measures import error
from support.oracle import load_state
from support.robots import LEG

import iddp_gym as ig
from iddp_gym.viz.scene import CONTACT_COLOUR, PUSH_COLOUR

each_env = pytest.mark.parametrize(
    ("env_id", "physics"), [(i, p) for i in IDS for p in ("iddp", "mujoco")]
)
STANDING = np.array([0, 0.87, *[0] * 10])


@each_env
@pytest.mark.filterwarnings("ignore:.*infinity", "ignore:.*no display")
def test_gymnasiums_checker(env_id, physics):
    check_env(gym.make(env_id, physics=physics).unwrapped)


@each_env
def test_copies_in_mid_episode_carry_on_alike(env_id, physics):
    env = gym.make(env_id, physics=physics, render_mode="rgb_array")
    action = np.full(env.action_space.shape, 0.1)
    play(env, lambda obs: action, seed=0, steps=150)
    env.render()
    envs = copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env
    runs = [
        [*(each.step(action) for _ in range(env.unwrapped.task.steps - 150)), each.reset()]
        for each in envs
    ]
    np.testing.assert_equal(runs[0], runs[2])
    np.testing.assert_equal(runs[1], runs[2])


@pytest.mark.parametrize(
    ("env_id", "steps", "dt"), list(zip(IDS, (500, 400, 800), (0.01, 0.01, 0.005), strict=True))
)
def test_rewards_observations_and_the_end(env_id, steps, dt):
    env, rng = gym.make(env_id), np.random.default_rng(0)
    env.reset(seed=0)
    assert env.unwrapped.task.dynamics.dt == dt
    for step in range(1, steps + 1):
        x, action = env.unwrapped.state, rng.uniform(-1.5, 1.5, env.action_space.shape)
        obs, reward, terminated, truncated, info = env.step(action)
        after = env.unwrapped.state
        if env_id == PENDULUM_ID:
            posture = np.angle(-np.exp(1j * x[0])) ** 2 + x[1] ** 2
            assert error(obs, [np.cos(after[0]), np.sin(after[0]), *after[1:]]) < 1e-15
        else:
            posture = (
                10 * (x[1] - 0.87) ** 2 + np.angle(np.exp(1j * x[2])) ** 2 + np.sum(x[3:6] ** 2)
            )
            assert np.array_equal(obs, after[1:])
        effort = 0.1 * np.sum(action.clip(-1, 1) ** 2)
        assert -reward == pytest.approx(posture + 0.01 * np.sum(x[len(x) // 2 :] ** 2) + effort)
        assert info["reward_state"] + info["reward_control"] == pytest.approx(reward)
        assert (terminated, truncated, "is_success" in info) == (
            False,
            step == steps,
            step == steps,
        )


def test_starts_and_pushes_have_their_stated_ranges():
    rng, (pendulum, stand_up, balance) = np.random.default_rng(0), map(task_of, IDS)

    def spans(values, low, high):
        values, margin = np.array(values), 0.03 * (np.array(high) - low) + 1e-9
        return (abs(values.min(0) - low) <= margin).all() and (
            abs(values.max(0) - high) <= margin
        ).all()

    def leg_starts(task):
        starts = [task.draw_start(rng) for _ in range(400)]
        return [[task.dynamics.contact_points(x)[1].min(), *x[2:]] for x in starts]

    assert spans(
        [pendulum.draw_start(rng) for _ in range(400)], (-np.pi, -2, -1, -1), (np.pi, 2, 1, 1)
    )
    assert spans(
        leg_starts(stand_up),
        (0.01, -np.pi / 2, -0.6, 0, -0.3, *[0] * 6),
        (0.01, np.pi / 2, 0, 1, 0.3, *[0] * 6),
    )
    speeds = np.array([1, 0.3, 0.5, 0.5, 0.5, 0.5])
    assert spans(
        leg_starts(balance),
        (0.05, -0.15, -0.3, 0, -0.2, *-speeds),
        (0.25, 0.15, 0.1, 0.4, 0.2, *speeds),
    )
    pushes = np.array([balance.draw_disturbance(rng) for _ in range(400)])
    acting = pushes[:, :, 0] != 0
    assert not pushes[:, :, 1:].any()
    assert (acting.sum(1) == 20).all()
    assert spans(
        np.column_stack([acting.argmax(1) * 0.005, abs(pushes).max((1, 2))]), (1, 40), (2, 120)
    )
    assert 150 < (pushes.sum((1, 2)) > 0).sum() < 250


@pytest.mark.parametrize(
    ("step", "entry", "value", "success"),
    [
        (0, 0, 9, True),
        (-1, 2, 2 * np.pi, True),
        (-102, 6, 9, True),
        (-100, 6, 0.51, False),
        (-1, 1, 0.81, False),
        (-1, 4, 0.21, False),
        (5, 1, 0.44, False),
    ],
)
def test_the_balance_success_rule(step, entry, value, success):
    states = np.tile(STANDING, (801, 1))
    states[step, entry] = value
    assert task_of(BALANCE_ID).success(states) == success


@pytest.mark.parametrize("physics", ["iddp", "mujoco"])
@pytest.mark.parametrize("mass_scale", [1.0, 1.5])
def test_reported_forces_carry_the_weight(physics, mass_scale):
    env = gym.make(STAND_UP_ID, physics=physics, mass_scale=mass_scale)
    info = play(env, lambda obs: np.zeros(3), seed=0)[2]
    assert error(info["contact_forces"].sum(0), [0, 0, 98.1 * mass_scale]) < 0.01


def test_mujoco_physics_is_mj_step():
    env, mj = gym.make(BALANCE_ID, physics="mujoco"), mujoco.MjModel.from_xml_string(LEG)
    states = play(env, lambda obs: [0.1, 0, 0], seed=0, steps=100)[0]
    data = load_state(mj, states[0], [0.1, 0, 0])
    mujoco.mj_step(mj, data, 100)
    assert error(states[-1], np.concatenate([data.qpos, data.qvel])) < 1e-6


@pytest.mark.parametrize(
    "keywords",
    [{"R": 1.0}, {"timestep": 0.0025}, {"integrator": "rk4"}, {"friction": 0.1}, {"push": (5, 5)}],
    ids=str,
)
def test_keywords_change_the_motion(keywords):
    usual, changed = (
        play(gym.make(BALANCE_ID, **k), lambda obs: [0.1, 0, 0], 0, 500)[0] for k in ({}, keywords)
    )
    assert np.array_equal(usual[0], changed[0])
    assert error(changed, usual) > 1e-4


def test_bad_input_leaves_the_state_as_it_was():
    env = gym.make(PENDULUM_ID).unwrapped
    env.reset(options={"state": [1, 2, 3, 4]})
    for action in ([np.nan, 0], [np.inf, 0], [0], None):
        with pytest.raises(ValueError, match="action"):
            env.step(action)
    for options in ({"state": [0]}, {"stat": [0] * 4}):
        with pytest.raises(ValueError, match="state"):
            env.reset(options=options)
    env.state[0] = 7
    assert env.state.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"physics": "bullet"}, "valid: iddp, mujoco"),
        ({"mass_scale": 0}, "mass_scale"),
        ({"push": (9, 1)}, "push"),
        ({"timestep": 0}, "timestep"),
        ({"mass": 2}, "valid: R, timestep"),
        ({"friction": -1}, "friction"),
    ],
)
def test_bad_keywords(keywords, message):
    with pytest.raises(ValueError, match=message):
        gym.make(BALANCE_ID, **keywords)


def test_a_users_task_with_its_own_disturbance():
    problem = linear.problem()
    task = ig.Task(
        problem.dynamics, problem.cost, np.zeros(4), 5, disturbance=lambda rng: np.ones((5, 2))
    )
    states, _, info = play(ig.TaskEnv(task), lambda obs: [0, 0], seed=0)
    assert np.array_equal(states[1], problem.dynamics.step(np.zeros(4), [0, 0], [1, 1]))
    assert "is_success" not in info


def test_pictures_show_contact_forces_and_pushes():
    env = gym.make(BALANCE_ID, render_mode="rgb_array")
    obs, policy = env.reset(seed=0)[0], ig.IDDPPolicy.from_env(env)

    def shows(colour):
        return (env.render() == colour).all(axis=2).sum() > 20

    assert not shows(CONTACT_COLOUR)
    assert not shows(PUSH_COLOUR)
    while not (step := env.step(policy(obs)))[4]["applied_force"].any():
        obs = step[0]
    assert shows(CONTACT_COLOUR)
    assert shows(PUSH_COLOUR)
