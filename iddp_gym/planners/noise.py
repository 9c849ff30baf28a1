"""Random controls, from which searches start."""

import numpy as np

from iddp_gym.dynamics.interface import Dynamics
from iddp_gym.support.types import Array


def control_reach(dynamics: Dynamics) -> Array:
    """Half of each control's range, or 1 where it has no end."""
    reach = 0.5 * (dynamics.control_range[1] - dynamics.control_range[0])
    return np.where(np.isfinite(reach), reach, 1.0)


def held_noise(rng: np.random.Generator, steps: int, hold: int, spread: Array) -> Array:
    """Normal noise that changes every `hold` steps, starting at a random phase."""
    draws = rng.normal(size=(steps // hold + 2, len(spread))) * spread
    return draws[(np.arange(steps) + rng.integers(hold)) // hold]
