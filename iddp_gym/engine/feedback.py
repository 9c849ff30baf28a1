"""The control law of a rollout, shared by every kind of dynamics."""

from typing import NamedTuple

from iddp_gym.compiled.jit import kernel, stage
from iddp_gym.compiled.manifold import difference
from iddp_gym.support.types import Array, Indices


class Feedback(NamedTuple):
    """Gains about a reference trajectory. Past its last gain the loop is open.

    Gains that are nu columns wider than the tangent space also act on the previous control.
    """

    states: Array
    controls: Array
    gains: Array


@stage
def close_loop(
    feedback: Feedback,
    quaternions: Indices,
    control_range: Array,
    k: int,
    x: Array,
    controls: Array,
    error: Array,
) -> None:
    """Add the feedback at the state `x` to controls[k], and clip it."""
    nu, tangent = controls.shape[1], len(x) - len(quaternions)
    width = feedback.gains.shape[2] if k < len(feedback.gains) else 0
    if width > 0:
        difference(quaternions, x, feedback.states[k], error)
    for i in range(width - tangent):
        error[tangent + i] = controls[k - 1, i] - feedback.controls[k - 1, i] if k > 0 else 0.0
    for i in range(nu):
        u = controls[k, i]
        for j in range(width):
            u += feedback.gains[k, i, j] * error[j]
        controls[k, i] = min(max(u, control_range[0, i]), control_range[1, i])


# For rollouts that loop in Python.
close_loop_compiled = kernel(close_loop)
