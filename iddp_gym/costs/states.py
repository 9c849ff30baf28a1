"""Cost terms on the state's own coordinates."""

from collections.abc import Sequence
from typing import Any

import mujoco
import numpy as np

from iddp_gym.compiled.jit import kernel
from iddp_gym.compiled.manifold import store_column
from iddp_gym.compiled.rotations import logarithm_jacobian
from iddp_gym.compiled.vectors import load_at
from iddp_gym.costs.norms import SmoothAbs
from iddp_gym.costs.term import Samples, Term, at_steps
from iddp_gym.dynamics.interface import Dynamics
from iddp_gym.dynamics.loading.names import index_of, name_of
from iddp_gym.dynamics.loading.tree import BALL_JOINT, FREE_JOINT, HINGE_JOINT
from iddp_gym.support import checks
from iddp_gym.support.types import Array, Indices


class State(Term):
    """The distance x ⊖ goal, with one weight for each tangent coordinate.

    Args:
        wrap: hinges, by name or tangent index, whose errors are taken modulo 2π.
    """

    default_name = "state"

    def __init__(
        self,
        goal: Any,
        weights: Any = 1.0,
        wrap: Sequence[str | int] = (),
        *,
        norm: SmoothAbs | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(weights, norm, name)
        self.goal, self.wrap = checks.array("goal", goal), _listed(wrap)

    def _attach(self, dynamics: Dynamics) -> None:
        space = dynamics.space
        self.size, self.columns = space.tangent_size, np.arange(space.tangent_size)
        self.linear = not len(space.quaternions)
        self._goals = self._table("goal", self.goal, space.size)
        for goal in () if self.linear else self._goals:
            space.check("goal", goal)
        self._wrapped = np.array([self._hinge(dynamics, hinge) for hinge in self.wrap], np.int64)

    def _hinge(self, dynamics: Dynamics, hinge: str | int) -> int:
        if not isinstance(hinge, str):
            if checks.count("wrap", hinge, minimum=0) >= self.size:
                raise ValueError(f"wrap must hold indices below {self.size}, got {hinge}")
            return hinge
        mj = self._robot(dynamics)
        hinges = [name_of(mj, "joint", j) for j in np.flatnonzero(mj.jnt_type == HINGE_JOINT)]
        return int(mj.jnt_dofadr[index_of(mj, "joint", checks.choice("hinge", hinge, hinges))])

    def residuals(self, samples: Samples) -> Array:
        errors = self._space.difference(samples.states, at_steps(self._goals, samples))
        if len(self._wrapped):
            _wrap_angles(self._wrapped, errors)
        return errors

    def jacobians(self, samples: Samples) -> Array | None:
        if self.linear:
            return None
        jacobians = np.tile(np.eye(self.size), (len(samples.states), 1, 1))
        _fill_rotation_blocks(self._space.quaternions, self.residuals(samples), jacobians)
        return jacobians


class _Coordinates(Term):
    def __init__(
        self,
        joints: str | Sequence[str],
        target: Any = 0.0,
        weights: Any = 1.0,
        *,
        norm: SmoothAbs | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(weights, norm, name)
        self.joints, self.target = _listed(joints), checks.array("target", target)

    def _attach(self, dynamics: Dynamics) -> None:
        mj = self._robot(dynamics)
        joints = [index_of(mj, "joint", joint) for joint in self.joints]
        self.columns = np.array([c for joint in joints for c in self._columns(mj, joint)], np.int64)
        self._entries = np.array([dynamics.space.position_of(c) for c in self.columns], np.int64)
        self.size = len(self.columns)
        self._targets = self._table("target", self.target, self.size)

    def _columns(self, mj: mujoco.MjModel, joint: int) -> Indices:
        return np.flatnonzero(mj.dof_jntid == joint)

    def residuals(self, samples: Samples) -> Array:
        return samples.states.take(self._entries, axis=1) - at_steps(self._targets, samples)


class JointPositions(_Coordinates):
    """The positions of the named joints. A free joint gives its x, y and z."""

    default_name = "positions"

    def _columns(self, mj: mujoco.MjModel, joint: int) -> Indices:
        if mj.jnt_type[joint] == BALL_JOINT:
            name = name_of(mj, "joint", joint)
            raise ValueError(f"JointPositions cannot take the ball joint '{name}'; use State")
        return super()._columns(mj, joint)[: 3 if mj.jnt_type[joint] == FREE_JOINT else 1]


class JointSpeeds(_Coordinates):
    """The speeds of the named joints. A free joint gives six: linear, then angular."""

    default_name = "speeds"

    def _columns(self, mj: mujoco.MjModel, joint: int) -> Indices:
        return int(mj.nv) + super()._columns(mj, joint)


def _listed(names: Any) -> tuple[Any, ...]:
    return (names,) if isinstance(names, str | int) else tuple(names)


@kernel
def _wrap_angles(columns: Indices, errors: Array) -> None:
    for k in range(len(errors)):
        for j in columns:
            errors[k, j] -= 2.0 * np.pi * np.rint(errors[k, j] / (2.0 * np.pi))


@kernel
def _fill_rotation_blocks(quaternions: Indices, errors: Array, jacobians: Array) -> None:
    for k in range(len(errors)):
        for n in range(len(quaternions)):
            at = quaternions[n] - n
            block = logarithm_jacobian(load_at(errors[k], at))
            for j in range(3):
                store_column(jacobians[k], at, at + j, block[j])
