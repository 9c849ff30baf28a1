"""Cost terms on where parts of a robot are in the world."""

from abc import abstractmethod
from typing import Any

import mujoco
import numpy as np

from iddp_gym.costs.norms import SmoothAbs
from iddp_gym.costs.term import Samples, Term, at_steps
from iddp_gym.dynamics.interface import Dynamics
from iddp_gym.dynamics.loading.names import index_of
from iddp_gym.dynamics.points import PointSum
from iddp_gym.support import checks
from iddp_gym.support.types import Array


class _PointTerm(Term):
    linear = False
    size = 3

    def __init__(self, target: Any, weights: Any, norm: SmoothAbs | None, name: str | None) -> None:
        super().__init__(weights, norm, name)
        self.target = checks.array("target", target)

    @abstractmethod
    def _point(self, mj: mujoco.MjModel) -> PointSum: ...

    def _attach(self, dynamics: Dynamics) -> None:
        self._sum, self.columns = self._point(self._robot(dynamics)), np.arange(dynamics.nv)
        self._targets = self._table("target", self.target, 3)

    def residuals(self, samples: Samples) -> Array:
        return self._sum.positions(samples.states) - at_steps(self._targets, samples)

    def jacobians(self, samples: Samples) -> Array:
        return self._sum.jacobians(samples.states)


class SitePosition(_PointTerm):
    """The distance of a site from a target, in metres."""

    default_name = "site"

    def __init__(
        self,
        site: str,
        target: Any = 0.0,
        weights: Any = 1.0,
        *,
        norm: SmoothAbs | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(target, weights, norm, name)
        self.site = site

    def _point(self, mj: mujoco.MjModel) -> PointSum:
        site = [index_of(mj, "site", self.site)]
        return PointSum(mj, mj.site_bodyid[site], mj.site_pos[site], np.ones(1))


class CenterOfMass(_PointTerm):
    """The distance from a target of the centre of mass of everything that moves, in metres."""

    default_name = "center_of_mass"

    def __init__(
        self,
        target: Any = 0.0,
        weights: Any = 1.0,
        *,
        norm: SmoothAbs | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(target, weights, norm, name)

    def _point(self, mj: mujoco.MjModel) -> PointSum:
        bodies = np.flatnonzero(mj.body_treeid >= 0)
        masses = mj.body_mass[bodies]
        return PointSum(mj, bodies, mj.body_ipos[bodies], masses / masses.sum())


class BodyAxis(_PointTerm):
    """The difference between one of a body's axes and a direction: by default, being upright."""

    default_name = "axis"

    def __init__(
        self,
        body: str,
        target: Any = (0.0, 0.0, 1.0),
        weights: Any = 1.0,
        *,
        axis: Any = (0.0, 0.0, 1.0),
        norm: SmoothAbs | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(target, weights, norm, name)
        self.body, self.axis = body, checks.array("axis", axis, (3,))

    def _point(self, mj: mujoco.MjModel) -> PointSum:
        bodies = np.full(2, index_of(mj, "body", self.body))
        return PointSum(mj, bodies, np.array([self.axis, np.zeros(3)]), np.array([1.0, -1.0]))
