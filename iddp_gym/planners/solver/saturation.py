"""A way downhill for controls that have no effect where they are, as in a saturated actuator."""

from collections.abc import Iterator

import numpy as np

from iddp_gym.dynamics.interface import Dynamics
from iddp_gym.engine.feedback import Feedback
from iddp_gym.planners.solver.backward_pass import Step
from iddp_gym.planners.solver.trajectory import Trajectory, single_steps
from iddp_gym.support.types import Array

_FAR = 2.0**10  # how far to look along a control that has no limit
_PRECISION = 2.0**-14  # of the bisection, relative to the control
_SHARES = (0.25, 2.0**-6)  # of the whole effect that a control can have


def releases(
    dynamics: Dynamics,
    path: Trajectory,
    jacobians: Array,
    step: Step,
    stuck: bool,
    rest: Array | None,
) -> Iterator[Feedback]:
    """Laws under which controls that hide a way downhill act again; ever more timid ones.

    Their derivative is zero, so the backward pass cannot see that way. A descent that is `stuck`
    may also be caught on the edge of saturation, so then every step of such a control moves.
    `rest` is tried first if most are saturated, since later servos undo what one step is given.
    """
    acting = jacobians[:, :, dynamics.space.tangent_size :].any(axis=1)
    if rest is not None and (stuck or acting.mean() < 0.5):
        yield Feedback(path.states, rest, step.gains[:0])
    steps, entries = np.tile(np.nonzero(~acting | (stuck & ~acting.all(axis=0))), 2)

    def effects(values: Array) -> Array:
        """The change of the cost to go, if each control alone took its value."""
        controls = path.controls[steps]
        controls[np.arange(len(steps)), entries] = values
        ends = single_steps(dynamics, path.states[steps], controls).states[:, 1]
        moved = dynamics.space.difference(ends, path.states[steps + 1])
        return np.einsum("ki,ki->k", step.costates[steps], moved)

    now = path.controls[steps, entries]
    ends = now + np.repeat([-_FAR, _FAR], len(steps) // 2) * np.maximum(1.0, np.abs(now))
    ends = np.clip(ends, *dynamics.control_range[:, entries])
    whole = effects(ends)
    downhill = whole < -1e-12 * path.cost
    steps, entries = steps[downhill], entries[downhill]
    now, ends, whole = now[downhill], ends[downhill], whole[downhill]
    if not len(steps) or not (stuck or -_SHARES[0] * whole.sum() > step.expected_decrease(1.0)):
        return
    for share in (0.9,) * stuck + _SHARES:
        near = now
        while (np.abs(ends - near) > _PRECISION * np.maximum(1.0, np.abs(near))).any():
            middle = 0.5 * (near + ends)
            enough = effects(middle) < share * whole
            near, ends = np.where(enough, near, middle), np.where(enough, middle, ends)
        # Many together overshoot, and then the strongest few must do.
        count = len(steps)
        while count:
            controls, chosen = path.controls.copy(), np.argsort(whole)[:count]
            controls[steps[chosen], entries[chosen]] = ends[chosen]
            yield Feedback(path.states, controls, step.gains)
            count = max(1, count // 4) * (count > 1)
