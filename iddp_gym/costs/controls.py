"""Cost terms on the controls. They are running terms: the final state has no control."""

from typing import Any

import numpy as np

from iddp_gym.costs.norms import SmoothAbs
from iddp_gym.costs.term import Samples, Term, at_steps
from iddp_gym.dynamics.interface import Dynamics
from iddp_gym.support import checks
from iddp_gym.support.types import Array


class Control(Term):
    """The distance u - target."""

    default_name = "control"

    def __init__(
        self,
        weights: Any = 1.0,
        target: Any = 0.0,
        *,
        norm: SmoothAbs | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(weights, norm, name)
        self.target = checks.array("target", target)

    def _attach(self, dynamics: Dynamics) -> None:
        self.size, self.columns = dynamics.nu, dynamics.space.tangent_size + np.arange(dynamics.nu)
        self._targets = self._table("target", self.target, self.size)

    def residuals(self, samples: Samples) -> Array:
        return samples.controls - at_steps(self._targets, samples)


class ControlRate(Term):
    """The change u[k] - u[k - 1]: the paper's torque-rate penalty."""

    default_name = "control_rate"

    def __init__(
        self, weights: Any = 1.0, *, norm: SmoothAbs | None = None, name: str | None = None
    ) -> None:
        super().__init__(weights, norm, name)

    def _attach(self, dynamics: Dynamics) -> None:
        self.size = nu = dynamics.nu
        self.columns = dynamics.space.tangent_size + np.arange(2 * nu)

    def residuals(self, samples: Samples) -> Array:
        return samples.controls - samples.previous_controls

    def jacobians(self, samples: Samples) -> Array:
        return np.hstack([np.eye(self.size), -np.eye(self.size)])[None]
