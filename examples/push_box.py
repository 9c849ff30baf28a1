"""A finger pushes a box to a place and a heading that are drawn for each episode."""

from pathlib import Path

import numpy as np

import iddp_gym as ig
from iddp_gym.costs import L2, Control, JointSpeeds, Orientation, Position


def draw_pose(rng):
    yaw = rng.uniform(-np.pi / 2, np.pi / 2)
    turn = np.cos(yaw / 2), 0, 0, np.sin(yaw / 2)
    return {"place": (*rng.uniform(-0.25, 0.25, 2), 0.03), "heading": turn}


def arrived(states, goals):
    """Within 2 cm and 0.1 rad, all through the last half second."""
    places, turns = states[-50:, 2:5], states[-50:, 5:9]
    near = np.linalg.norm(places - goals["place"], axis=1) < 0.02
    return (near & (np.abs(turns @ goals["heading"]) > np.cos(0.1 / 2))).all()


pose = [
    Position("box", weights=100, norm=L2(0.1), name="place"),
    Orientation("box", weights=2, norm=L2(0.1), name="heading"),
    JointSpeeds("box", weights=(0.5, 0.5, 0.5, 0.01, 0.01, 0.01)),
]
reach = Position("finger", relative_to="box", weights=1, name="reach")
model = ig.load_model(Path(__file__).with_name("push_box.xml"))
rivals = {"rivals": 18, "rival_noise": 0.6, "rival_hold": 4, "detours": True, "good_enough": 0.07}
task = ig.Task(
    ig.RobotDynamics.from_mujoco(model),
    ig.Cost([*pose, reach, Control(0.003)], final=[term.scaled(30) for term in pose]),
    start=np.r_[-0.15, 0, model.rest_state()[2:]],
    steps=1000,
    goals=draw_pose,
    success=arrived,
    planner={"horizon": 30, "stride": 4, "iterations": 9, "smoothing": "auto"} | rivals,
)
ig.register("PushBox-v0", task)

if __name__ == "__main__":
    env = ig.TaskEnv(task)
    results = ig.evaluate(ig.IDDPPolicy.from_env(env), env, seeds=range(3))
    print(results)
