import numpy as np
import pytest
from support.episodes import IDS, PENDULUM_ID, task_of
from support.slider import slider_task

import iddp_gym as ig
from iddp_gym.envs.ids import make


@pytest.mark.parametrize("env_id", IDS)
def test_the_preset_solves_its_task(env_id):
    assert ig.evaluate(ig.MPPIPolicy(task_of(env_id)), env_id, [0, 1]).successes.any()


def test_the_preset_keeps_its_seconds_under_another_timestep():
    usual, fine = (ig.MPPIPolicy.from_env(make(PENDULUM_ID, timestep=dt)) for dt in (0.01, 0.002))
    assert fine.model.dt == pytest.approx(usual.model.dt)
    assert (fine.settings.horizon, fine.samples) == (usual.settings.horizon, usual.samples)


@pytest.mark.parametrize("degree", range(4))
def test_moving_on_in_time_leaves_the_spline_as_it_was(degree):
    """With no noise to speak of and a cost that has no say, replans change nothing."""
    knots, actions = np.random.default_rng(0).normal(size=(20, 1)), []
    for replan_every in (24, 5):
        quiet = {"spread": 1e-12, "least_spread": 1e-12, "knot_every": 4, "degree": degree}
        policy = ig.MPPIPolicy(slider_task(), 2, replan_every, horizon=24, **quiet)
        memory = policy.begin(0)
        policy.act(np.zeros(2), memory)
        planned, memory = memory.planned, policy.begin(0)
        planned.warm, memory.planned = (knots[: len(planned.warm[0])], 0), planned
        actions.append([policy.act(np.zeros(2), memory)[0] for _ in range(24)])
    assert actions[1] == pytest.approx(actions[0], abs=1e-9)
    assert np.ptp(actions[0]) > 0.3


def test_a_servo_pulls_to_the_reference_pose_and_damps():
    quiet = {"samples": 2, "spread": 1e-12, "least_spread": 1e-12}
    policy = ig.MPPIPolicy(slider_task(), stiffness=3.0, damping=0.5, **quiet)
    assert policy([0.2, -1.0]) == pytest.approx([-3.0 * 0.2 + 0.5])


def test_many_samples_come_close_to_the_optimum_of_a_linear_problem():
    env = ig.TaskEnv(slider_task(steps=50, planner={"horizon": 50, "rivals": 0}))
    sampler = ig.MPPIPolicy.from_env(env, samples=1100, spread=5.0)  # in two batches
    best, sampled = (
        ig.evaluate(p, env, [0]).returns for p in (ig.IDDPPolicy.from_env(env), sampler)
    )
    assert sampled == pytest.approx(best, rel=0.05)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rivals": 3}, "unknown mppi setting 'rivals'"),
        ({"degree": 4}, "degree must not exceed"),
        ({"horizon": 10**9}, "horizon must not exceed the limit"),
        ({"spread": 0.1, "least_spread": 0.2}, "least_spread must not exceed spread"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        ig.MPPIPolicy(slider_task(), **settings)
