"""The README's gallery: the first seconds of seed 1000, with each robot's default preset."""

from pathlib import Path

import gymnasium as gym
import numpy as np

import iddp_gym as ig
from iddp_gym.envs.ids import make
from iddp_gym.envs.snapshots import snapshots_of
from iddp_gym.evaluation.playing import run_episode
from iddp_gym.support.storage import write_bytes
from iddp_gym.viz.animation import draw_frames, encode_gif, tile
from iddp_gym.viz.flat_view import Frame

GIF = Path(__file__).parent.parent / "docs/media/gallery.gif"
SECONDS, FRAME_SECONDS, SIZE = 5.0, 0.05, (220, 190)
ROBOTS = (
    *("Hopper-v5", "Walker2d-v5", "HalfCheetah-v5", "Ant-v5", "Humanoid-v5", "HumanoidStandup-v5"),
    *("dm_control/walker-run-v0", "dm_control/humanoid-walk-v0"),
)


def film(env_id: str, seconds: float = SECONDS) -> list[Frame]:
    env = make(env_id)
    policy = ig.IDDPPolicy.from_env(env)
    dynamics = policy.task.dynamics
    steps = np.round(np.arange(0.0, seconds, FRAME_SECONDS) / dynamics.dt).astype(int)
    trace = run_episode(gym.wrappers.TimeLimit(env, int(steps[-1])), policy, 1000)
    snapshots = snapshots_of(dynamics, np.array(trace.states), None)
    shown = [snapshots[min(step, len(snapshots) - 1)] for step in steps]
    return draw_frames(dynamics.mujoco, shown, env_id.rpartition("/")[2], SIZE, "auto")


if __name__ == "__main__":
    frames = [tile(moment, 4) for moment in zip(*map(film, ROBOTS), strict=True)]
    write_bytes(GIF, encode_gif(frames, FRAME_SECONDS))
