"""What an error from a cycle will still cost after a plan has ended: periodic LQR.

A plan is about one stride long, and a runner mends its speed or its lean over several. A final
cost that only counts the error as it stands lets each plan leave that work to the next.
"""

import math

import numpy as np

from iddp_gym.costs import SmoothAbs, Term
from iddp_gym.costs.term import Samples
from iddp_gym.dynamics.interface import Dynamics
from iddp_gym.planners.ddp.trajectory import single_steps
from iddp_gym.planners.following.ground import Ground
from iddp_gym.support.types import Array

_MEMORY = 3.0  # seconds over which a cost is discounted by e
_AHEAD = 3.0 * _MEMORY


def roots_of(
    smooth: Dynamics,
    ground: Ground,
    frames: Samples,
    stride: int,
    on_states: Array,
    on_controls: Array,
) -> Array:
    """A matrix S for each frame, such that a small error e there has the cost to go |S e|².

    The weights are on the squared errors at each step of `smooth`, which is `stride` frames.
    """
    states, controls = (np.ascontiguousarray(rows[::stride]) for rows in frames[:2])
    count, n, dt = len(states), len(on_states), ground.robot.dt * stride
    steps, F = single_steps(smooth, states, controls), np.zeros((count, n, n + smooth.nu))
    is_sound = steps.completed.all() and smooth.differentiate(
        states, controls, steps.accelerations[:, 0], F
    )
    if not (is_sound and np.isfinite(F).all()):
        raise ValueError("the robot's dynamics fail at a frame of the cycle")
    F[:, ground.travel] = F[:, :, ground.travel] = 0.0
    values = np.zeros((count, n, n))
    weights, V = np.diag(np.r_[on_states, on_controls]), np.diag(on_states)
    for k in np.arange(count + math.ceil(_AHEAD / dt))[::-1] % count:
        Q = weights + math.exp(-dt / _MEMORY) * F[k].T @ V @ F[k]
        V = Q[:n, :n] - Q[:n, n:] @ np.linalg.solve(Q[n:, n:], Q[n:, :n])
        V = values[k] = 0.5 * (V + V.T)
    # Each principal direction is one entry, so that the norm can soften the large errors alone.
    units = np.sqrt(np.where(on_states > 0.0, on_states, 1.0))
    sizes, directions = np.linalg.eigh(values / np.outer(units, units))
    roots = np.sqrt(np.maximum(sizes, 0.0))[:, :, None] * directions.transpose(0, 2, 1) * units
    return roots[np.arange(len(frames.states)) // stride]


class CostToGo(Term):
    """`roots` times the residual of `errors`, at the frame that is the step modulo the lap."""

    default_name = "cost to go"

    def __init__(self, errors: Term, roots: Array, factor: float) -> None:
        super().__init__(2.0 * factor, SmoothAbs(1.0))  # which is half a square, near zero
        self.errors, self.roots = errors, roots

    def _attach(self, dynamics: Dynamics) -> None:
        self._errors = inner = self.errors.bind(dynamics)
        self.size, self.columns, self.linear = inner.size, inner.columns, inner.linear

    def residuals(self, samples: Samples) -> Array:
        return (self._roots_at(samples) @ self._errors.residuals(samples)[:, :, None])[:, :, 0]

    def jacobians(self, samples: Samples) -> Array:
        roots, inner = self._roots_at(samples), self._errors.jacobians(samples)
        return roots if inner is None else roots @ inner

    def _roots_at(self, samples: Samples) -> Array:
        return self.roots[samples.steps % len(self.roots)]
