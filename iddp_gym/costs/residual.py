"""A cost term from the user's own function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from iddp_gym.compiled.user_functions import UserFunction
from iddp_gym.costs.norms import SmoothAbs
from iddp_gym.costs.term import Samples, Term
from iddp_gym.dynamics.differences import FIRST_STEP, differentiate_rows
from iddp_gym.dynamics.interface import Dynamics
from iddp_gym.support.types import Array


class Residual(Term):
    """`function(x, u)`, in plain NumPy, returning a number or a vector.

    It is compiled if Numba can, and its Jacobian is taken by central differences. As a final term
    it is given u = 0.
    """

    default_name = "residual"
    linear = False

    def __init__(
        self,
        function: Callable[[Array, Array], Any],
        weights: Any = 1.0,
        *,
        norm: SmoothAbs | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(weights, norm, name)
        self.function, self._function = function, UserFunction("the residual", function, 2)

    def _attach(self, dynamics: Dynamics) -> None:
        x = np.full(dynamics.nx, 0.5)  # every quaternion in it has unit length
        with np.errstate(all="ignore"):
            self.size = np.size(self.function(x, np.zeros(dynamics.nu)))
        self.columns = np.arange(dynamics.space.tangent_size + dynamics.nu)

    def residuals(self, samples: Samples) -> Array:
        return self._evaluate(samples.states, samples.controls)

    def jacobians(self, samples: Samples) -> Array:
        slopes = differentiate_rows(self._evaluate, self._space, *samples[:2], FIRST_STEP)
        return np.ascontiguousarray(slopes.swapaxes(1, 2))

    def _evaluate(self, states: Array, controls: Array) -> Array:
        return self._function.over_rows(self.size, states, controls, controls)
