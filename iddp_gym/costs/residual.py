"""A cost term from the user's own function."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from iddp_gym.compiled.jit import inline, stage
from iddp_gym.compiled.linalg import copy, fill
from iddp_gym.compiled.manifold import integrate
from iddp_gym.compiled.rotations import compose, from_matrix
from iddp_gym.compiled.vectors import add, scale, store
from iddp_gym.costs.norms import Norm
from iddp_gym.costs.residual_function import ResidualFunction, call_function
from iddp_gym.costs.scene import FRAME, NOTHING, POSES, Scene, axes_of, origin_of, twist_of
from iddp_gym.costs.term import CompiledTerm
from iddp_gym.dynamics.differences import FIRST_STEP
from iddp_gym.dynamics.interface import Dynamics
from iddp_gym.engine.bodies.spatial import ZERO6, add_scaled6, velocity_at
from iddp_gym.support import checks
from iddp_gym.support.types import Array, Records


class Residual(CompiledTerm):
    """`function(x, u)`, in plain NumPy, returning a number or a vector.

    It is compiled if Numba can, and its Jacobian is taken by central differences. As a final term
    it is given u = 0.

    Args:
        frames: the function also gets `poses`, of shape (frames, 7): each one's position and
            quaternion in the world.
        parameters: it also gets this vector, last, and `update(name, parameters=…)` changes it.
    """

    default_name = "residual"
    target_name = "parameters"
    linear = False

    def __init__(
        self,
        function: Callable[..., Any],
        weights: Any = 1.0,
        *,
        frames: str | Sequence[str] = (),
        parameters: Any = None,
        norm: Norm = None,
        name: str | None = None,
    ) -> None:
        super().__init__(weights, norm, name)
        self.function, self.frames = function, (frames,) if isinstance(frames, str) else frames
        self.parameters = None if parameters is None else checks.array("parameters", parameters)
        self._latest = [ResidualFunction(*self._form())]  # shared with its copies

    def _form(self) -> tuple[Callable[..., Any], bool, bool]:
        return self.function, len(self.frames) > 0, self.parameters is not None

    def edits(self) -> dict[str, Any]:
        return super().edits() | {"outer values": self._latest[0].outer_values()}

    def _current_function(self) -> ResidualFunction:
        latest = self._latest[0]
        if latest.form != self._form():
            self._latest = [ResidualFunction(*self._form())]
        elif stale := latest.stale_names():
            plain = getattr(self.function, "py_func", self.function)
            self._latest[0] = ResidualFunction(plain, *latest.form[1:])
            self._latest[0].form = latest.form
            warnings.warn(
                f"'{self.name}' reads {', '.join(stale)}, which changed, so it was compiled again. "
                "To change values at no cost, use Residual(parameters=…) and update().",
                stacklevel=2,
            )
        return self._latest[0]

    def _attach(self, dynamics: Dynamics) -> None:
        self._function, robotic = self._current_function(), len(self.frames) > 0
        self._places = self._frames(*self.frames) if robotic else np.zeros(0, FRAME)
        self.needs, self._targets = POSES if robotic else NOTHING, None
        if self.parameters is not None:
            self._count = np.shape(np.atleast_1d(self.parameters))[-1]
            self._targets = self._checked_targets(self.parameters)
        parameters = np.zeros(0) if self._targets is None else self._targets[0].copy()
        x, poses = (
            np.full(dynamics.nx, 0.5),
            np.full((len(self.frames), 7), 0.5),
        )  # unit quaternions
        with np.errstate(all="ignore"):
            self.size = np.size(
                self._function.in_python(x, np.zeros(dynamics.nu), poses, parameters)
            )
        self.columns = np.arange(dynamics.space.tangent_size + dynamics.nu)

    def _checked_targets(self, target: Any) -> Array:
        return self._table("parameters", target, self._count)

    def _hook(self, kept: list[Any]) -> tuple[Any, Any]:
        dynamics, width = self._dynamics, len(self.columns)
        kept.append(self._function)
        return _evaluate, _Function(
            self._function.binding.address,
            self._places.astype(FRAME),
            poses=np.zeros((len(self._places), 7)),
            x=np.zeros(dynamics.nx),
            u=np.zeros(dynamics.nu),
            parameters=np.zeros(0 if self._targets is None else self._count),
            change=np.zeros(width),
            ends=np.zeros((2, self.size)),
            matters=np.zeros(width, bool),
            blend=np.random.default_rng(0).uniform(1.0, 2.0, width) * FIRST_STEP,
        )


class _Function(NamedTuple):
    address: int
    frames: Records
    poses: Array  # these four are the function's own copies, which it may spoil
    x: Array
    u: Array
    parameters: Array
    change: Array
    ends: Array
    matters: Any  # the columns that have ever changed the result
    blend: Array  # unequal steps, so that changes do not cancel


@stage
def _call(own: _Function, scene: Scene, parameters: Array, out: Array) -> None:
    """At the scene ⊕ `own.change`. Poses move to first order, which central differences allow."""
    n = len(own.change) - len(own.u)
    integrate(scene.quaternions, scene.x, own.change[:n], own.x)
    for i in range(len(own.u)):
        own.u[i] = scene.u[i] + own.change[n + i]
    copy(parameters, own.parameters)
    for f in range(len(own.frames)):
        frame, pose, twist = own.frames[f], own.poses[f], ZERO6
        for j in range(len(scene.dofs)):
            if own.change[j] != 0.0:
                twist = add_scaled6(twist, twist_of(scene, frame, j), own.change[j])
        point, (x, y, z) = origin_of(scene, frame), scale(twist[0], 0.5)
        store(pose, add(point, velocity_at(twist, point)))
        turn = from_matrix(axes_of(scene, frame))
        sign = 1.0 if turn[0] >= 0.0 else -1.0
        pose[3], pose[4], pose[5], pose[6] = compose((sign, sign * x, sign * y, sign * z), turn)
    call_function(own.address, (own.x, own.u, own.poses, own.parameters, out))


@inline
def _ignores_the_rest(own: _Function, scene: Scene, parameters: Array, centre: Array) -> bool:
    """Whether the columns that never mattered still do not, by moving all of them at once."""
    ignored, any_left = True, False
    for j in range(len(own.change)):
        own.change[j] = 0.0 if own.matters[j] else own.blend[j]
        any_left |= not own.matters[j]
    if any_left:
        _call(own, scene, parameters, own.ends[0])
        for i in range(len(centre)):
            ignored &= own.ends[0, i] == centre[i]
    fill(own.change, 0.0)
    return ignored


def _evaluate(own: _Function, scene: Scene, parameters: Array, out: Array, jacobian: Array) -> int:
    fill(own.change, 0.0)
    _call(own, scene, parameters, out)
    if not len(jacobian):
        return 0
    skipping = _ignores_the_rest(own, scene, parameters, out)
    for j in range(len(own.change)):
        if skipping and not own.matters[j]:
            for i in range(len(out)):
                jacobian[i, j] = 0.0
            continue
        for side in range(2):
            own.change[j] = FIRST_STEP * (1 - 2 * side)
            _call(own, scene, parameters, own.ends[side])
        own.change[j] = 0.0
        for i in range(len(out)):
            jacobian[i, j] = (own.ends[0, i] - own.ends[1, i]) / (2.0 * FIRST_STEP)
            own.matters[j] |= own.ends[0, i] != out[i] or own.ends[1, i] != out[i]
    return 0
