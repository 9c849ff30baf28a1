"""A point mass in a plane that must go to a target: the smallest robot with a goal."""

import numpy as np

import iddp_gym as ig
from iddp_gym.costs import Control, JointSpeeds, Position

XML = """<mujoco><option timestep="0.02" gravity="0 0 0"/><worldbody><body name="point">
<joint name="x" type="slide" axis="1 0 0"/><joint name="y" type="slide" axis="0 1 0"/>
<geom size="0.05" mass="1"/></body></worldbody><actuator>
<motor joint="x" ctrlrange="-20 20"/><motor joint="y" ctrlrange="-20 20"/></actuator></mujoco>"""
HERE, THERE = np.array([0.5, 0.0, 0.0]), np.array([-0.3, 0.4, 0.0])


def task(**fields):
    reach = Position("point", HERE, 10.0, name="reach")
    running = [reach, JointSpeeds(["x", "y"], weights=0.1), Control(1e-3)]
    dynamics = ig.RobotDynamics.from_mujoco(ig.load_model(XML))
    fields = {"steps": 60, "planner": {"horizon": 25, "rivals": 0}} | fields
    return ig.Task(dynamics, ig.Cost(running, [reach.scaled(5.0)]), np.zeros(4), **fields)


def draw_goal(rng):
    return {"reach": [*rng.uniform(-1, 1, 2), 0.0]}


def drive(env, policy, obs, steps=60):
    """Where it ends, the last `info` and the last observation."""
    for _ in range(steps):
        obs, _, _, _, info = env.step(policy(obs))
    return env.unwrapped.state[:2], info, obs
