import gymnasium as gym
import pytest


@pytest.fixture(autouse=True)
def own_registry():
    """Examples register environments; no test should see another's."""
    before = dict(gym.registry)
    yield
    gym.registry.clear()
    gym.registry.update(before)
