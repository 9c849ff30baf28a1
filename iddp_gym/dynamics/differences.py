"""Central differences along whole trajectories, for code that has no derivatives of its own."""

from collections.abc import Callable

import numpy as np

from iddp_gym.dynamics.state_space import StateSpace
from iddp_gym.support.types import Array

# Near the cube root of the rounding error, and its fourth root for differences of differences.
FIRST_STEP = 2.0**-17
SECOND_STEP = 2.0**-13


def differentiate_rows(
    function: Callable[[Array, Array], Array],
    space: StateSpace,
    states: Array,
    controls: Array,
    step: float,
) -> Array:
    """out[k, i] = ∂function(states, controls)[k] / ∂zᵢ, with z = (x, u) in the tangent space."""
    n = space.tangent_size
    slopes = []
    for change in step * np.eye(n + controls.shape[1]):
        ahead = function(space.integrate(states, change[:n]), controls + change[n:])
        behind = function(space.integrate(states, -change[:n]), controls - change[n:])
        slopes.append((ahead - behind) / (2.0 * step))
    return np.stack(slopes, axis=1)
