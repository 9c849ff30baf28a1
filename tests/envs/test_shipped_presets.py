"""Each preset that ships drives its environment, for as long as it needs to show."""

from pathlib import Path

import numpy as np
import pytest

import iddp_gym as ig
from iddp_gym.envs.ids import make

SHIPPED = sorted(Path(ig.__file__).parent.glob("assets/presets/*.json"))
STEPS = 15
# At first these gain nothing on a robot that does not act, or pay for their effort.
LONGER = {
    "Ant-v5": 25,
    "Hopper-v5": 30,
    "Humanoid-v5": 55,
    "Pusher-v5": 100,
    "Walker2d-v5": 60,
    "hopper-stand-v0": 50,
}


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_a_shipped_preset_is_planned_with_and_beats_doing_nothing(path):
    preset, (stem, _, name) = ig.Preset.load(path), path.stem.rpartition(".")
    env = make(preset.environment, max_episode_steps=LONGER.get(stem, STEPS))
    policy = ig.IDDPPolicy.from_env(env, preset=name)
    assert preset.settings.items() <= vars(policy.settings).items()
    for term, weights in preset.weights.items():
        assert (policy.task.bound_cost.weights(term) == weights).all()
    planned, idle = (
        ig.evaluate(each, env, [0]).returns[0]
        for each in (policy, lambda obs: np.zeros(env.action_space.shape))
    )
    assert planned - idle > 0.1 * abs(idle)
