"""A cost that is zero inside a range."""

from typing import Any

import numpy as np

from iddp_gym.costs.norms import SmoothAbs
from iddp_gym.costs.term import Samples, Term
from iddp_gym.dynamics.interface import Dynamics
from iddp_gym.support import checks
from iddp_gym.support.types import Array


class Bounds(Term):
    """How far another term's residual lies outside `lower` and `upper`. Either may be left out.

    `Bounds(JointPositions("z"), lower=0.5, weights=100)` keeps a height up. The inner term's own
    weights and norm are not used.
    """

    default_name = "bounds"

    def __init__(
        self,
        of: Term,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        weights: Any = 1.0,
        *,
        norm: SmoothAbs | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(weights, norm, name)
        if not isinstance(of, Term):
            raise ValueError(f"Bounds takes a cost term, such as JointPositions('z'); got {of!r}")
        checks.bounds("bounds", (lower, upper))
        self.of, self.lower, self.upper = of, lower, upper

    def _attach(self, dynamics: Dynamics) -> None:
        self._inner = inner = self.of.bind(dynamics)
        self.size, self.columns, self.linear = inner.size, inner.columns, inner.linear
        self._lower, self._upper = checks.bounds("bounds", (self.lower, self.upper), self.size)

    def residuals(self, samples: Samples) -> Array:
        values = self._inner.residuals(samples)
        return values - np.minimum(np.maximum(values, self._lower), self._upper)

    def jacobians(self, samples: Samples) -> Array:
        inner = self._inner.jacobians(samples)
        outside = self.residuals(samples)[:, :, None] != 0.0
        return outside * (np.eye(self.size) if inner is None else inner)
