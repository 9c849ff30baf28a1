"""The follower's replan, which starts from the cycle's controls and looks only near them."""

import math

import numpy as np

from iddp_gym.dynamics.interface import Dynamics
from iddp_gym.engine.feedback import Feedback
from iddp_gym.planners.ddp.extensions.lagrangian import Lagrangian
from iddp_gym.planners.ddp.solver import Candidate
from iddp_gym.planners.ddp.trajectory import Start, follow, roll_out
from iddp_gym.planners.noise import held_noise
from iddp_gym.planners.receding.replanner import Chosen, Replanner
from iddp_gym.planners.receding.rivals import Improve, Rivals, race
from iddp_gym.planners.receding.settings import PlannerSettings

_DRAWS = 6  # for each rival
_NOISE_FACTORS = 1.0, 1.0 / 3.0, 0.1


class HintedReplanner(Replanner):
    """Its warm start is the cheapest of the `hints`, and not a repeat of the last plan's end."""

    hints: list[Feedback]

    def __init__(
        self, dynamics: Dynamics, lagrangian: Lagrangian, settings: PlannerSettings
    ) -> None:
        super().__init__(dynamics, lagrangian, settings)
        self._rivals = self._near = _NearRivals(dynamics, lagrangian.cost, settings)

    def _warm_start(self, start: Start, old: Chosen | None, shift: int) -> Candidate:
        if self._lagrangian.constraints:
            super()._warm_start(start, old, shift)  # which sets their multipliers
        paths = (follow(self._dynamics, self._cost, start, hint) for hint in self.hints)
        path = min(paths, key=lambda each: each.cost)
        warm = Candidate(path) if path.cost < math.inf else super()._warm_start(start, None, shift)
        self._near.warm = warm
        return warm


class _NearRivals(Rivals):
    """The cheapest of many small changes to the improved warm start, rolled out under its gains.

    The gait is right already. What the derivatives cannot see is a foot that lands a timestep
    sooner or later, and a little noise finds that.
    """

    warm: Candidate

    def best(
        self, start: Start, count: int, iterations: int, improve: Improve, rng: np.random.Generator
    ) -> Candidate | None:
        if self.warm.cost == math.inf:
            return None
        law, paths = self.warm.law, []
        for n in range(_DRAWS * count):
            spread = self._spread * _NOISE_FACTORS[n % len(_NOISE_FACTORS)]
            noise = held_noise(rng, len(law.controls), 1 + n % 2, spread)
            paths.append(roll_out(*self._setting, start, law.controls + noise, law))
        field = [Candidate(path) for path in sorted(paths, key=lambda path: path.cost)[:count]]
        return race(field, iterations, improve, self._settings.threads)
