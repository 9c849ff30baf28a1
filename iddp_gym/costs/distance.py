"""A cost on the gap between two geoms."""

import math
from typing import Any, NamedTuple

import mujoco
import numpy as np

from iddp_gym.compiled.hooks import call_c_for_real
from iddp_gym.compiled.jit import stage
from iddp_gym.compiled.linalg import inner
from iddp_gym.compiled.vectors import (
    IDENTITY,
    add_scaled,
    dot,
    load,
    load_at,
    scale,
    store,
    subtract,
)
from iddp_gym.costs.geoms import Geoms, make_geoms, pose_geom
from iddp_gym.costs.norms import Norm
from iddp_gym.costs.scene import POSES, Scene, find_frame, twist_of
from iddp_gym.costs.term import CompiledTerm
from iddp_gym.dynamics.interface import Dynamics
from iddp_gym.engine.bodies.spatial import velocity_at
from iddp_gym.engine.mujoco_calls import address_of
from iddp_gym.support import checks
from iddp_gym.support.types import Array

_FAR = 1e6
_TOUCHING = 1e-7  # nearer than this, the nearest points give no direction


class Distance(CompiledTerm):
    """The distance between two geoms minus a target: negative where they overlap.

    It is `mj_geomDistance`, so a mesh counts as its convex hull. The geoms need not collide.
    """

    default_name = "distance"
    linear, needs, size = False, POSES, 1

    def __init__(
        self,
        first: str,
        second: str,
        target: Any = 0.0,
        weights: Any = 1.0,
        *,
        norm: Norm = None,
        name: str | None = None,
    ) -> None:
        super().__init__(weights, norm, name)
        self.first, self.second, self.target = first, second, checks.array("target", target)

    def _attach(self, dynamics: Dynamics) -> None:
        mj = self._robot(dynamics)
        self._geoms = [find_frame(mj, name, ("geom",))[1] for name in (self.first, self.second)]
        kinds = {mujoco.mjtGeom(kind).name for kind in mj.geom_type[self._geoms].tolist()}
        if (
            len(set(self._geoms)) < 2
            or kinds & {"mjGEOM_HFIELD", "mjGEOM_SDF"}
            or kinds == {"mjGEOM_PLANE"}
        ):
            raise ValueError(
                "Distance needs two different geoms, neither a height field or an SDF, and not "
                f"both planes; got {self.first!r} and {self.second!r}"
            )
        self.columns, self._targets = np.arange(dynamics.nv), self._checked_targets(self.target)

    def _hook(self, kept: list[Any]) -> tuple[Any, Any]:
        geoms = make_geoms(self._dynamics, self._geoms, kept)
        return _measure, _Pair(geoms, address_of("mj_geomDistance"), np.zeros(6))


class _Pair(NamedTuple):
    geoms: Geoms
    function: int
    ends: Array


@stage
def _distance(own: _Pair) -> float:
    geoms = own.geoms
    pair = np.int32(geoms.ids[0]), np.int32(geoms.ids[1])
    arguments = geoms.model, geoms.data, pair[0], pair[1], _FAR, own.ends.ctypes.data
    return call_c_for_real(own.function, arguments)


def _measure(own: _Pair, scene: Scene, target: Array, out: Array, jacobian: Array) -> int:
    geoms = own.geoms
    if not inner(scene.x, scene.x) < math.inf:
        out[0] = math.nan
        return 0
    pose_geom(geoms, scene, 0)
    pose_geom(geoms, scene, 1)
    distance = _distance(own)
    out[0] = distance - target[0]
    if not len(jacobian):
        return 0
    # Touching geoms are asked again a little apart, along each axis until one parts them.
    centre = load(geoms.positions[geoms.ids[1]])
    for k in range(3):
        if abs(distance) < _TOUCHING:
            store(geoms.positions[geoms.ids[1]], add_scaled(centre, IDENTITY[k], 10 * _TOUCHING))
            distance = _distance(own)
    here, there = load(own.ends), load_at(own.ends, 3)
    normal = scale(subtract(there, here), 1.0 / distance if distance != 0.0 else 0.0)
    for j in range(len(scene.dofs)):
        first, second = twist_of(scene, geoms.frames[0], j), twist_of(scene, geoms.frames[1], j)
        jacobian[0, j] = dot(normal, subtract(velocity_at(second, there), velocity_at(first, here)))
    return 0
