"""Replans in a thread. The tests hold the clock: they give the times, and gate the planner."""

import itertools
import threading

import numpy as np
import pytest
from support import point

import iddp_gym as ig

DT = 0.02


@pytest.fixture
def policy():
    return ig.IDDPPolicy(point.task())


def drive(policy, controller, times, x=(0.0, 0.0, 0.0, 0.0)):
    """The point mass in closed form, so that ticks can be uneven."""
    x = np.array(x)
    for now, then in itertools.pairwise(times):
        u, dt = controller(x, now), then - now
        controller.wait()
        x = np.r_[x[:2] + dt * x[2:] + 0.5 * dt**2 * u, x[2:] + dt * u]
    return x


def planner_threads():
    return [thread for thread in threading.enumerate() if "iddp-gym-planner" in thread.name]


@pytest.mark.parametrize("jitter", [0.0, 0.9])
def test_it_reaches_the_goal_from_any_origin_of_time(policy, jitter):
    ticks = DT * (1.0 + jitter * np.random.default_rng(0).uniform(-1, 1, 100))
    with policy.background() as controller:
        x = drive(policy, controller, 1.7e9 + np.cumsum(ticks))
        assert len(planner_threads()) == 1
    assert x == pytest.approx([0.5, 0, 0, 0], abs=0.01)
    assert planner_threads() == []


def test_an_update_reaches_the_thread_and_outlives_it(policy):
    with policy.background() as controller:
        x = drive(policy, controller, DT * np.arange(30))
        policy.update("reach", target=point.THERE)
        x = drive(policy, controller, DT * np.arange(29, 130), x)
    assert x[:2] == pytest.approx(point.THERE[:2], abs=0.01)
    np.testing.assert_array_equal(policy.cost.target("reach"), [point.THERE])


def test_a_call_does_not_wait_and_a_planner_that_lags_is_reported(policy, monkeypatch):
    gate, replan = threading.Event(), policy.planner.replan
    with policy.background(max_age=0.3) as controller:
        controller.prepare(np.zeros(4))
        monkeypatch.setattr(policy.planner, "replan", lambda *a: gate.wait(60) and replan(*a))
        try:
            for step in range(16):
                assert controller(np.zeros(4), step * DT)[0] > 0.0
            assert not controller.wait(0.0)
            with pytest.raises(ig.PlannerError, match=r"fallen behind: no new plan for 0\.32 s"):
                controller(np.zeros(4), 16 * DT)
        finally:
            gate.set()
        controller.wait()
        controller(np.zeros(4), 17 * DT)
    assert policy.stats.late_replans == 1


def test_a_planner_that_dies_is_reported_at_every_later_call(policy, monkeypatch):
    monkeypatch.setattr(policy.planner, "replan", lambda *_: 1 / 0)
    with policy.background() as controller:
        controller(np.zeros(4), 0.0)
        controller.wait()
        for time in (DT, 2 * DT):
            with pytest.raises(ig.PlannerError, match="died of ZeroDivisionError"):
                controller(np.zeros(4), time)
    assert planner_threads() == []


def test_a_death_that_no_call_saw_is_reported_on_leaving(policy, monkeypatch):
    monkeypatch.setattr(policy.planner, "replan", lambda *_: 1 / 0)
    with pytest.raises(ig.PlannerError), policy.background() as controller:
        controller(np.zeros(4), 0.0)


def test_misuse_is_refused(policy):
    with policy.background() as controller:
        controller(np.zeros(4), 1.0)
        with pytest.raises(ValueError, match="time must not go back"):
            controller(np.zeros(4), 0.5)
        with pytest.raises(ValueError, match="obs"):
            controller(np.full(4, np.nan), 2.0)
        with pytest.raises(RuntimeError, match="background"):
            policy(np.zeros(4))
    with pytest.raises(RuntimeError, match="only inside"):
        controller(np.zeros(4), 3.0)


def test_mppi_runs_in_the_background_too():
    policy = ig.MPPIPolicy(point.task())
    with policy.background() as controller:
        assert drive(policy, controller, DT * np.arange(100))[0] == pytest.approx(0.5, abs=0.05)
