"""`Law`: a plan's feedback as a function of time. It never changes, so threads may share it."""

import math
from typing import NamedTuple

import numpy as np

from iddp_gym.dynamics.interface import Dynamics
from iddp_gym.dynamics.state_space import StateSpace
from iddp_gym.engine.feedback import Feedback, close_loop_compiled
from iddp_gym.support.types import Array

ROUNDING = 1e-6  # of a step: times this close count as one


def tick_of(dynamics: Dynamics) -> float:
    """A system that does not say how long its step is counts one second for each."""
    return dynamics.dt or 1.0


def between(space: StateSpace, start: Array, end: Array, share: float) -> Array:
    """The state at this share of the way, for two states or row by row."""
    return space.integrate(start, space.difference(end, start) * share)


class Law(NamedTuple):
    """Controls and gains are held over each step, and states are interpolated.

    Before its start its first step holds, and past its end its last. Times are in seconds.

    Attributes:
        tick: the time between two actions; a step is `stride` of them.
        states: those that the plan expects, which need not be the ones that `feedback` pulls to.
        exact: the dynamics of one tick, if the plan is a rollout of them. They then give the states
            within a step: an impact is far from a straight line, and the gains would kick at that.
    """

    model: Dynamics
    start: float
    tick: float
    stride: int
    feedback: Feedback
    states: Array
    exact: Dynamics | None = None

    def state(self, t: float) -> Array:
        return self._between(self.states, t)

    def action(self, t: float, x: Array, previous: Array, expected: Array | None = None) -> Array:
        """Within the limits.

        `previous` is the action before it, for the gains of a rate cost. `expected` is the `state`
        at `t`, if that is at hand.
        """
        model, (states, controls, gains) = self.model, self.feedback
        rows = [self._row(t - self.tick), self._row(t)]
        is_known = expected is not None and states is self.states
        reference = expected if is_known else self._between(states, t)
        feedback = Feedback(np.array([reference] * 2), controls.take(rows, 0), gains.take(rows, 0))
        controls = feedback.controls.copy()
        if t - self.start > (1.0 - ROUNDING) * self.tick:
            controls[0] = previous
        error = np.empty(model.space.tangent_size + model.nu)
        quaternions, limits = model.space.quaternions, model.control_range
        close_loop_compiled(feedback, quaternions, limits, 1, x, controls, error)
        return controls[1] if math.isfinite(controls[1].sum()) else model.clip(feedback.controls[1])

    def sampled(self, t: float, count: int) -> Feedback:
        """At `count` ticks from `t`, as a rollout takes it."""
        states, controls, gains = self.feedback
        times = [t + n * self.tick for n in range(count)]
        rows = [self._row(time) for time in times]
        references = np.array([self._between(states, time) for time in times])
        return Feedback(references, controls.take(rows, 0), gains.take(rows, 0))

    def _row(self, t: float) -> int:
        return min(self._place(t)[0], len(self.feedback.controls) - 1)

    def _place(self, t: float) -> tuple[int, float]:
        """The step, and the share of it that has passed."""
        ticks = max(0.0, (t - self.start) / self.tick)
        k, part = divmod(
            round(ticks) if abs(ticks - round(ticks)) < ROUNDING else ticks, self.stride
        )
        return int(k), part / self.stride

    def _between(self, states: Array, t: float) -> Array:
        k, share = self._place(t)
        if share == 0.0 or k >= len(states) - 1:
            return states[min(k, len(states) - 1)]
        if self.exact is None:
            return between(self.model.space, states[k], states[k + 1], share)
        ticks, part = divmod(share * self.stride + ROUNDING, 1.0)
        rollout = self.exact.allocate(1, int(ticks) + (part > 2.0 * ROUNDING), forces=False)
        rollout.states[0, 0], rollout.controls[0] = states[k], self.feedback.controls[k]
        self.exact.simulate(rollout)
        before, after = rollout.states[0, [int(ticks), -1]]
        return between(self.model.space, before, after, part - ROUNDING)


def load_kernels(model: Dynamics) -> None:
    """So that compiling or loading does not fall into the first action."""
    states, controls = np.ones((2, model.nx)), np.zeros((1, model.nu))
    feedback = Feedback(states, controls, np.zeros((1, model.nu, 0)))
    Law(model, 0.0, 1.0, 2, feedback, states).action(1.0, states[0], controls[0])
