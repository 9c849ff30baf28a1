"""From an MJCF file to a registered environment and a working policy."""

from pathlib import Path

import gymnasium as gym
import numpy as np

import iddp_gym as ig

model = ig.load_model(Path(__file__).with_name("cart_pole.xml"))
goals = [
    ig.costs.SitePosition("tip", target=(0, 0, 0.8), weights=(1, 0, 5)),
    ig.costs.JointSpeeds(["slider", "hinge"], weights=0.02),
]
task = ig.Task(
    ig.RobotDynamics.from_mujoco(model, substeps=2),
    ig.Cost(running=[*goals, ig.costs.Control(0.1)], final=[g.scaled(30) for g in goals]),
    start=lambda rng: rng.uniform(-0.3, 0.3, size=model.nq + model.nv),
    steps=250,
    success=lambda states: (np.cos(states[-25:, 1]) < -0.99).all(),
    planner={"horizon": 60},
)
ig.register("CartPoleSwingUp-v0", task)

if __name__ == "__main__":
    env = gym.make("CartPoleSwingUp-v0")
    policy = ig.IDDPPolicy.from_env(env)
    results = ig.evaluate(policy, env, seeds=range(3))
    print(results)
