"""What the follower knows beyond its horizon, and of a foot that is about to land."""

import gymnasium as gym
import numpy as np
import pytest
from support.bouncer import bouncer_task

from iddp_gym.adapters.environments import task_of
from iddp_gym.costs import State
from iddp_gym.costs.term import Samples
from iddp_gym.planners.ddp.trajectory import single_steps
from iddp_gym.planners.following.cost_to_go import CostToGo, roots_of
from iddp_gym.planners.following.frames import frames_of
from iddp_gym.planners.following.ground import Ground
from iddp_gym.planners.following.ramps import ramped


@pytest.mark.parametrize("frame", [0, 7])
def test_the_cost_to_go_is_the_least_of_a_dense_problem(bounce, frame):
    ground, frames = Ground(bouncer_task()), frames_of(bounce)
    robot, weights, dear = ground.robot, np.array([0.0, 3.0, 0.5, 1.0]), np.array([0.2])
    root = roots_of(robot, ground, frames, 1, weights, dear)[frame]
    jacobians = [robot.linearize(x, u) for x, u in zip(*frames[:2], strict=True)]
    error, count = np.array([0.0, 0.02, -0.3, 0.1]), 400
    # Each state's error is linear in the controls, and the last column is the part that is fixed.
    state, rows = np.c_[np.zeros((4, count)), error], []
    for k in range(count):
        control, discount = np.eye(1, count + 1, k), np.exp(-k * robot.dt / 3.0)
        rows.append(np.sqrt(discount * np.r_[weights, dear])[:, None] * np.r_[state, control])
        fx, fu = jacobians[(frame + k) % len(jacobians)]
        state = fx @ state + fu @ control
    dense = np.vstack(rows)
    least = np.linalg.lstsq(dense[:, :-1], -dense[:, -1])[1][0]
    assert np.sum((root @ error) ** 2) == pytest.approx(least, rel=2e-3)


def test_a_turned_cycle_charges_a_turned_robot_the_same():
    ground, rng = Ground(task_of(gym.make("Ant-v5"))), np.random.default_rng(0)
    space, n = ground.space, ground.space.tangent_size
    pair = space.integrate(ground.robot.model.rest_state(), 0.3 * rng.normal(size=(2, n)))
    roots, idle, residuals = rng.normal(size=(1, n, n)), np.zeros((1, 8)), []
    for yaw in (0.0, 2.0):
        goal, x = ground.turned(pair, yaw)
        term = CostToGo(State(goal), roots @ ground.turning(-yaw), 1.0).bind(ground.robot)
        at = Samples(x[None], idle, idle, np.array([5]))
        residuals.append(term.residuals(at)[0])
    np.testing.assert_allclose(*residuals, atol=1e-9)
    change = 1e-6 * rng.normal(size=n)
    moved = term.residuals(at._replace(states=space.integrate(x, change)[None]))[0]
    np.testing.assert_allclose(term.jacobians(at)[0] @ change, moved - residuals[1], atol=1e-9)


def test_a_ramps_derivatives_see_a_landing_that_the_true_ones_miss():
    robot = task_of(gym.make("Hopper-v5")).dynamics
    true = robot.replace(substeps=2 * robot.substeps)
    falling = np.tile(np.r_[0, 1.21, np.zeros(5), -3.0, np.zeros(4)], (200, 1))
    falling[:, 1] += (heights := np.linspace(0.012, 0.036, 200))
    ends = single_steps(true, falling, np.zeros((200, 3))).states[:, 1]
    overall = np.polyfit(heights, ends[:, 7], 1)[0]  # of the vertical speed, in the height
    on_a_tooth, on_a_ramp = (
        np.mean([model.linearize(x, np.zeros(3))[0][7, 1] for x in falling])
        for model in (true, ramped(true, 0.01))
    )
    assert on_a_ramp == pytest.approx(overall, rel=0.3)
    assert abs(on_a_tooth - overall) > 0.5 * abs(overall)
