"""Cost terms on the state's own coordinates."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import mujoco
import numpy as np

from iddp_gym.compiled.manifold import difference, store_column
from iddp_gym.compiled.rotations import logarithm_jacobian
from iddp_gym.compiled.vectors import load_at
from iddp_gym.costs.coordinates import Coordinates
from iddp_gym.costs.norms import Norm
from iddp_gym.costs.scene import Scene
from iddp_gym.costs.term import CompiledTerm
from iddp_gym.dynamics.interface import Dynamics
from iddp_gym.dynamics.loading.names import index_of, name_of
from iddp_gym.dynamics.loading.tree import BALL_JOINT, FREE_JOINT, HINGE_JOINT
from iddp_gym.support import checks
from iddp_gym.support.types import Array, Indices


class State(CompiledTerm):
    """The distance x ⊖ goal, with one weight for each tangent coordinate.

    Args:
        wrap: hinges, by name or tangent index, whose errors are taken modulo 2π.
    """

    default_name = "state"
    target_name = "goal"

    def __init__(
        self,
        goal: Any,
        weights: Any = 1.0,
        wrap: Sequence[str | int] = (),
        *,
        norm: Norm = None,
        name: str | None = None,
    ) -> None:
        super().__init__(weights, norm, name)
        self.goal, self.wrap = checks.array("goal", goal), _listed(wrap)

    def _attach(self, dynamics: Dynamics) -> None:
        space = dynamics.space
        self.size, self.columns = space.tangent_size, np.arange(space.tangent_size)
        self.linear = self.diagonal = not len(space.quaternions)
        self._targets = self._checked_targets(self.goal)
        self._wrapped = np.array(
            [self._hinge(dynamics, hinge) for hinge in _listed(self.wrap)], np.int64
        )

    def _hinge(self, dynamics: Dynamics, hinge: str | int) -> int:
        if not isinstance(hinge, str):
            if checks.count("wrap", hinge, minimum=0) >= self.size:
                raise ValueError(f"wrap must hold indices below {self.size}, got {hinge}")
            return hinge
        mj = self._robot(dynamics)
        hinges = [name_of(mj, "joint", j) for j in np.flatnonzero(mj.jnt_type == HINGE_JOINT)]
        return int(mj.jnt_dofadr[index_of(mj, "joint", checks.choice("hinge", hinge, hinges))])

    def _checked_targets(self, target: Any) -> Array:
        goals = self._table("goal", target, self._space.size)
        for goal in () if self.linear else goals:
            self._space.check("goal", goal)
        return goals

    def _hook(self, kept: list[Any]) -> tuple[Any, Any]:
        return _subtract_goal, _Wrapped(self._wrapped)


class _Joints(Coordinates):
    def __init__(
        self,
        joints: str | Sequence[str],
        target: Any = 0.0,
        weights: Any = 1.0,
        *,
        norm: Norm = None,
        name: str | None = None,
    ) -> None:
        super().__init__(weights, norm, name)
        self.joints, self.target = _listed(joints), checks.array("target", target)

    def _attach(self, dynamics: Dynamics) -> None:
        mj = self._robot(dynamics)
        joints = [index_of(mj, "joint", joint) for joint in _listed(self.joints)]
        self.columns = np.array([c for joint in joints for c in self._columns(mj, joint)], np.int64)
        self._entries = np.array([dynamics.space.position_of(c) for c in self.columns], np.int64)
        self.size = len(self.columns)
        self._targets = self._checked_targets(self.target)

    def _columns(self, mj: mujoco.MjModel, joint: int) -> Indices:
        return np.flatnonzero(mj.dof_jntid == joint)


class JointPositions(_Joints):
    """The positions of the named joints. A free joint gives its x, y and z."""

    default_name = "positions"

    def _columns(self, mj: mujoco.MjModel, joint: int) -> Indices:
        if mj.jnt_type[joint] == BALL_JOINT:
            name = name_of(mj, "joint", joint)
            raise ValueError(f"JointPositions cannot take the ball joint '{name}'; use State")
        return super()._columns(mj, joint)[: 3 if mj.jnt_type[joint] == FREE_JOINT else 1]


class JointSpeeds(_Joints):
    """The speeds of the named joints. A free joint gives six: linear, then angular."""

    default_name = "speeds"

    def _columns(self, mj: mujoco.MjModel, joint: int) -> Indices:
        return int(mj.nv) + super()._columns(mj, joint)


def _listed(names: Any) -> tuple[Any, ...]:
    return (names,) if isinstance(names, str | int) else tuple(names)


class _Wrapped(NamedTuple):
    hinges: Indices


def _subtract_goal(own: _Wrapped, scene: Scene, goal: Array, out: Array, jacobian: Array) -> int:
    difference(scene.quaternions, scene.x, goal, out)
    for j in own.hinges:
        out[j] -= 2.0 * np.pi * np.rint(out[j] / (2.0 * np.pi))
    for n in range(len(scene.quaternions) if len(jacobian) else 0):
        at = scene.quaternions[n] - n
        block = logarithm_jacobian(load_at(out, at))
        for j in range(3):
            store_column(jacobian, at, at + j, block[j])
    return 0
