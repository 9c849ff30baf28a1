"""A cost on how fast a frame moves."""

from typing import Any, NamedTuple

import numpy as np

from iddp_gym.compiled.jit import inline
from iddp_gym.compiled.manifold import store_column
from iddp_gym.compiled.vectors import (
    IDENTITY,
    Matrix,
    apply_transposed,
    cross,
    load,
    load_at,
    store_at,
    subtract,
)
from iddp_gym.costs.norms import Norm
from iddp_gym.costs.scene import (
    FRAME,
    VELOCITIES,
    Scene,
    axes_of,
    origin_of,
    twist_of,
    velocity_rate,
)
from iddp_gym.costs.term import CompiledTerm
from iddp_gym.dynamics.interface import Dynamics
from iddp_gym.engine.bodies.spatial import Spatial, load6, velocity_at
from iddp_gym.support import checks
from iddp_gym.support.types import Array, Records


class Velocity(CompiledTerm):
    """Six numbers minus a target: the velocity of a frame's origin, then its angular velocity.

    Args:
        local: in the frame's own axes, and not the world's.
    """

    default_name = "velocity"
    linear, needs, size = False, VELOCITIES, 6

    def __init__(
        self,
        frame: str,
        target: Any = 0.0,
        weights: Any = 1.0,
        local: bool = False,
        *,
        norm: Norm = None,
        name: str | None = None,
    ) -> None:
        super().__init__(weights, norm, name)
        self.frame, self.target, self.local = frame, checks.array("target", target), local

    def _attach(self, dynamics: Dynamics) -> None:
        if not isinstance(self.local, bool | np.bool_):
            raise ValueError(f"local must be True or False, got {self.local!r}")
        self._frame, self.columns = self._frames(self.frame), np.arange(2 * dynamics.nv)
        self._targets = self._checked_targets(self.target)

    def _hook(self, kept: list[Any]) -> tuple[Any, Any]:
        return _move, _Moving(self._frame.astype(FRAME), int(self.local))


class _Moving(NamedTuple):
    frames: Records
    local: int


def _move(own: _Moving, scene: Scene, target: Array, out: Array, jacobian: Array) -> int:
    frame, nv = own.frames[0], len(scene.dofs)
    point, axes = origin_of(scene, frame), axes_of(scene, frame) if own.local else IDENTITY
    twist = load6(scene.links[frame.link].velocity)
    velocity = velocity_at(twist, point)
    store_at(out, 0, subtract(apply_transposed(axes, velocity), load(target)))
    store_at(out, 3, subtract(apply_transposed(axes, twist[0]), load_at(target, 3)))
    for j in range(nv if len(jacobian) else 0):
        axis = twist_of(scene, frame, j)
        shift = velocity_at(axis, point)
        spin, linear = velocity_rate(scene, frame, j, point, shift)
        if own.local:
            spin, linear = (
                subtract(spin, cross(axis[0], twist[0])),
                subtract(linear, cross(axis[0], velocity)),
            )
        _store(axes, (spin, linear), jacobian, j)
        _store(axes, (axis[0], shift), jacobian, nv + j)
    return 0


@inline
def _store(axes: Matrix, motion: Spatial, jacobian: Array, column: int) -> None:
    store_column(jacobian, 0, column, apply_transposed(axes, motion[1]))
    store_column(jacobian, 3, column, apply_transposed(axes, motion[0]))
