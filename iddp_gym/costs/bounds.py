"""A cost that is zero inside a range."""

import copy
from typing import Any, NamedTuple

import numpy as np

from iddp_gym.compiled.hooks import Binding
from iddp_gym.compiled.packs import pack
from iddp_gym.costs.norms import Norm, row_of
from iddp_gym.costs.scene import Scene
from iddp_gym.costs.table import TERMS, Slot, evaluate, make_slot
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
        norm: Norm = None,
        name: str | None = None,
    ) -> None:
        super().__init__(weights, norm, name)
        if not isinstance(of, Term):
            raise ValueError(f"Bounds takes a cost term, such as JointPositions('z'); got {of!r}")
        checks.bounds("bounds", (lower, upper))
        self.of, self.lower, self.upper = of, lower, upper

    def _attach(self, dynamics: Dynamics) -> None:
        inner = copy.copy(self.of)
        inner._stride = self._stride
        self._inner = inner = inner.bind(dynamics)
        for name in ("size", "columns", "linear", "needs", "diagonal", "running_only"):
            setattr(self, name, getattr(inner, name))
        if inner.per_change:
            self._factor = 1.0
        self._range = np.array(checks.bounds("bounds", (self.lower, self.upper), self.size))

    def compiled(self, kept: list[Any]) -> Binding | None:
        inner = make_slot(self._inner, kept)
        if not inner.hook or self.overrides(Bounds, "residuals", "jacobians"):
            return None
        return TERMS.bind(_excess, pack(_Range(inner, self._range)))

    def residuals(self, samples: Samples) -> Array:
        values = self._inner.residuals(samples)
        return values - np.minimum(np.maximum(values, self._range[0]), self._range[1])

    def jacobians(self, samples: Samples) -> Array:
        inner = self._inner.jacobians(samples)
        outside = self.residuals(samples)[:, :, None] != 0.0
        return outside * (np.eye(self.size) if inner is None else inner)


class _Range(NamedTuple):
    inner: Slot
    range: Array


def _excess(own: _Range, scene: Scene, target: Array, out: Array, jacobian: Array) -> int:
    inner = own.inner
    evaluate(inner, scene, inner.targets[row_of(inner.targets, scene.step[0])], len(jacobian) > 0)
    for i in range(len(out)):
        out[i] = inner.residual[i] - min(max(inner.residual[i], own.range[0, i]), own.range[1, i])
        for j in range(jacobian.shape[1] if len(jacobian) else 0):
            jacobian[i, j] = inner.jacobian[i, j] if out[i] != 0.0 else 0.0
    return 0
