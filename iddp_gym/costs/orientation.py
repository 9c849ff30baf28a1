"""A cost on how a frame is turned."""

from typing import Any, NamedTuple

import numpy as np

from iddp_gym.compiled.manifold import store_column
from iddp_gym.compiled.rotations import (
    from_matrix,
    load_quaternion,
    logarithm_jacobian,
    rotation_between,
)
from iddp_gym.compiled.vectors import apply, apply_transposed, store
from iddp_gym.costs.norms import Norm
from iddp_gym.costs.scene import FRAME, POSES, Scene, axes_of, twist_of
from iddp_gym.costs.term import CompiledTerm
from iddp_gym.dynamics.interface import Dynamics
from iddp_gym.support import checks
from iddp_gym.support.types import Array, Records


class Orientation(CompiledTerm):
    """The rotation vector from a target quaternion (w, x, y, z) to a frame, in the frame's axes."""

    default_name = "orientation"
    linear, needs, size = False, POSES, 3

    def __init__(
        self,
        frame: str,
        target: Any = (1.0, 0.0, 0.0, 0.0),
        weights: Any = 1.0,
        *,
        norm: Norm = None,
        name: str | None = None,
    ) -> None:
        super().__init__(weights, norm, name)
        self.frame, self.target = frame, checks.array("target", target)

    def _attach(self, dynamics: Dynamics) -> None:
        self._frame, self.columns = self._frames(self.frame), np.arange(dynamics.nv)
        self._targets = self._checked_targets(self.target)

    def _checked_targets(self, target: Any) -> Array:
        rows = self._table("target", target, 4)
        if np.shape(target)[-1:] != (4,) or not ((rows * rows).sum(axis=1) > 1e-20).all():
            raise ValueError(
                f"Orientation's target must be a quaternion such as (1, 0, 0, 0), got {target}"
            )
        return rows

    def _hook(self, kept: list[Any]) -> tuple[Any, Any]:
        return _turn, _Turned(self._frame.astype(FRAME))


class _Turned(NamedTuple):
    frames: Records


def _turn(own: _Turned, scene: Scene, target: Array, out: Array, jacobian: Array) -> int:
    frame = own.frames[0]
    axes = axes_of(scene, frame)
    turn = rotation_between(load_quaternion(target, 0), from_matrix(axes))
    store(out, turn)
    if len(jacobian):
        unwinding = logarithm_jacobian(turn)
        for j in range(len(scene.dofs)):
            spin = apply_transposed(axes, twist_of(scene, frame, j)[0])
            store_column(jacobian, 0, j, apply(unwinding, spin))
    return 0
