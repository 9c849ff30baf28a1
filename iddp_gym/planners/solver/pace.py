"""How bold the next step is: its regularisation, and the length that its line search starts at."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from iddp_gym.planners.solver.backward_pass import Step

# Regularisation is counted in units of the cost's own curvature in the controls.
_LEAST_REGULARIZATION, _MOST_REGULARIZATION = 1e-3, 1e12
_FACTOR = 4.0  # by which it eases after a long step, and grows after a short one
_LONG_STEP, _SHORT_STEP, _SHORTEST_STEP = 0.5, 0.2, 2.0**-9
_GROWTH = 4.0  # the most by which a line search starts beyond the last step


@dataclass
class Pace:
    regularization: float = 0.0
    reach: float = 1.0
    unit: float = 1.0  # of regularisation

    @property
    def least(self) -> float:
        """The least regularisation above none."""
        return _LEAST_REGULARIZATION * self.unit

    def lengths(self) -> list[float]:
        """Those to try in turn. One that fails twice is far off, so they then fall faster."""
        lengths, length = [self.reach], self.reach / 2.0
        while length >= _SHORTEST_STEP:
            lengths.append(length)
            length /= 4.0
        return lengths

    def least_definite(
        self, solve: Callable[[float], Step | None], regularization: float
    ) -> tuple[Step | None, float]:
        """The step with this regularisation, or with as much more as `solve` needs."""
        while (step := solve(regularization)) is None:
            if regularization > _MOST_REGULARIZATION * self.unit:
                break
            regularization = max(_FACTOR * regularization, self.least)
        return step, regularization

    def adapt(self, length: float, promising: float) -> None:
        """After a step of this length, 0 for none, along which `promising` looked the best."""
        if length == 0.0:
            self.regularization, self.reach = max(100.0 * self.regularization, self.unit), 1.0
            return
        # Twice that, since a kink makes the cost look more curved than it is.
        reach = min(max(2.0 * promising, length), _GROWTH * length, 1.0)
        self.reach = 2.0 ** round(math.log2(reach))
        if length >= _LONG_STEP:
            eased = self.regularization / _FACTOR
            self.regularization = eased if eased >= self.least else 0.0
        elif length < _SHORT_STEP:
            self.regularization = max(_FACTOR * self.regularization, self.least)


def promising_length(step: Step, length: float, gain: float) -> float:
    """Where the cost is least, by the curvature that a step showed against the model's."""
    curvature = (-length * step.slope - gain) / length**2
    return step.curvature / curvature if min(curvature, step.curvature) > 0.0 else math.inf
