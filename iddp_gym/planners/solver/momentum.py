"""Momentum, for the long curved valleys in which each step gains about as much as the last.

Shifting a motion in time is such a valley: Gauss-Newton takes its floor for far steeper than it is.
"""

from iddp_gym.compiled.jit import stage
from iddp_gym.compiled.manifold import difference, integrate
from iddp_gym.planners.solver.workspace import (
    AHEAD,
    BEFORE,
    BEYOND,
    KEPT,
    NOW,
    TRIAL,
    Workspace,
    copy_path,
    roll_out,
)

_SLOW = 0.5  # a step that gains this share of the one before starts the momentum
_SHORTEST_STEP = 0.1  # a shorter one ends it
_CLIMB = 100.0  # in steps' gains: how far up the valley's side a step may start


@stage
def carry(w: Workspace, length: float, gain: float) -> None:
    """After a step, go as far again from the last step's result, and take the cheaper.

    A straight line leaves a curved valley's floor, so a trajectory that costs a little more is
    kept AHEAD, for the next step to start from.
    """
    momentum, found = w.momentum[0], False
    slow = gain > _SLOW * momentum.gain or momentum.streak > 1
    if momentum.started and length >= _SHORTEST_STEP and slow:
        for k in range(w.states.shape[1]):
            difference(w.quaternions, w.states[NOW, k], w.states[BEFORE, k], w.change)
            integrate(w.quaternions, w.states[NOW, k], w.change, w.states[BEYOND, k])
        for k in range(w.controls.shape[1]):
            for i in range(w.controls.shape[2]):
                control = 2.0 * w.controls[NOW, k, i] - w.controls[BEFORE, k, i]
                w.controls[BEYOND, k, i] = w.controls[TRIAL, k, i] = control
        roll_out(w, 1, BEYOND, KEPT)
        found = w.costs[TRIAL] - w.costs[NOW] < _CLIMB * gain
    copy_path(w, NOW, BEFORE)
    momentum.started, momentum.gain, momentum.streak = True, gain, (momentum.streak + 1) * found
    momentum.pending = found and w.costs[TRIAL] >= w.costs[NOW]
    if found:
        copy_path(w, TRIAL, AHEAD if momentum.pending else NOW)
