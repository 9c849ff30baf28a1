"""`ImplicitDynamics`: any system that is given as g(x_next, x, u) = 0."""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from iddp_gym.compiled.jit import allocating_stage
from iddp_gym.compiled.linalg import copy, inner, solve_columns
from iddp_gym.compiled.user_functions import FUNCTION, MATRIX, UserFunction, typed_kernel
from iddp_gym.dynamics.differences import FIRST_STEP, SECOND_STEP, differentiate_rows
from iddp_gym.dynamics.interface import NO_HESSIANS, OPEN_LOOP, Dynamics, Rollouts
from iddp_gym.dynamics.state_space import StateSpace
from iddp_gym.engine.feedback import Feedback, close_loop
from iddp_gym.support import checks
from iddp_gym.support.types import Array, Indices

_TOLERANCE = 1e-13  # of Newton's step, relative to the state
_ROUNDING = 1e-9  # a step this small that no longer lowers the residual is rounding
_MAX_ITERATIONS = 100
_SHORTEST_STEP = 1e-8
_DIVERGED = 1e100

Function = Callable[[Array, Array, Array], Array]


class ImplicitDynamics(Dynamics):
    """A system whose next state solves g(x_next, x, u) = 0, by Newton's method from x.

    Args:
        g: plain NumPy, returning `nx` numbers. It is compiled if Numba can, and compiled code
            keeps the values that the variables around it had at that time.
        limits: `(lower, upper)` for the controls.
        jacobians: takes the same arguments and returns (∂g/∂x_next, ∂g/∂x, ∂g/∂u). Without it they
            are central differences of g.
        dt: the seconds that one step stands for, used in plots.
    """

    def __init__(
        self,
        g: Function,
        nx: int,
        nu: int,
        limits: Any = None,
        jacobians: Callable[[Array, Array, Array], tuple[Array, Array, Array]] | None = None,
        dt: float | None = None,
    ) -> None:
        nx, nu = checks.count("nx", nx), checks.count("nu", nu)
        self._arguments = {"g": g, "nx": nx, "nu": nu, "limits": limits, "jacobians": jacobians}
        self.space = StateSpace(nx)
        limits = (-np.inf, np.inf) if limits is None else limits
        self.control_range = np.array(checks.bounds("limits", limits, nu))
        self.dt = None if dt is None else checks.positive("dt", dt)
        self._check_shapes("g", g, lambda result: np.shape(result), (nx,))
        self._g = self._jacobians = UserFunction("g", g)
        if jacobians is not None:
            shapes = (nx, nx), (nx, nx), (nx, nu)
            self._check_shapes("jacobians", jacobians, lambda r: tuple(map(np.shape, r)), shapes)
            self._jacobians = UserFunction("jacobians", jacobians, parts=3)

    def _check_shapes(self, name: str, function: Any, shape_of: Any, wanted: Any) -> None:
        if not callable(function):
            raise ValueError(f"{name} must be a function of (x_next, x, u), got {function!r}")
        x = np.linspace(0.1, 0.2, self.nx)
        with np.errstate(all="ignore"):
            found = shape_of(function(1.01 * x, x, self.clip(np.full(self.nu, 0.1))))
        if found != wanted:
            raise ValueError(f"{name} must return shape {wanted}, got shape {found}")

    def arguments(self) -> dict[str, Any]:
        return self._arguments | {"dt": self.dt}

    def simulate(
        self, rollouts: Rollouts, feedback: Feedback = OPEN_LOOP, applied: Array | None = None
    ) -> None:
        self._simulate_within(self.control_range, rollouts, feedback)

    def _simulate_within(self, limits: Array, rollouts: Rollouts, feedback: Feedback) -> None:
        run: Callable[..., int] = _roll_out
        if self._g.compiled and self._jacobians.compiled:
            types = numba.boolean, numba.typeof(OPEN_LOOP), numba.int64[::1], MATRIX, MATRIX, MATRIX
            run = typed_kernel(_roll_out, FUNCTION, FUNCTION, *types)
        functions = self._g.call, self._jacobians.call, self._jacobians is not self._g
        law = feedback, self.space.quaternions, limits
        with np.errstate(all="ignore"):
            for b, states in enumerate(rollouts.states):
                rollouts.completed[b] = run(*functions, *law, states, rollouts.controls[b])

    def differentiate(
        self,
        states: Array,
        controls: Array,
        accelerations: Array,
        jacobians: Array,
        hessians: Array = NO_HESSIANS,
        derivatives: str = "inverse",
    ) -> bool:
        before, after = states[:-1], states[1:]

        def implicit_function(x: Array, u: Array) -> Array:
            # The root moves with its own sensitivity, so nothing is solved again.
            change = np.hstack([x - before, u - controls])
            return self._sensitivities(after + np.einsum("kij,kj->ki", jacobians, change), x, u)

        def forward(x: Array, u: Array) -> Array:
            return differentiate_rows(self._step_rows, self.space, x, u, FIRST_STEP).swapaxes(1, 2)

        first = implicit_function if derivatives == "inverse" else forward
        try:
            with np.errstate(all="ignore"):
                jacobians[:] = 0.0
                jacobians[:] = first(before, controls)
                if len(hessians):
                    hessians[:] = differentiate_rows(
                        first, self.space, before, controls, SECOND_STEP
                    )
        except np.linalg.LinAlgError:
            return False
        return bool(np.isfinite(jacobians).all())

    def _sensitivities(self, after: Array, before: Array, controls: Array) -> Array:
        """-(∂g/∂x_next)⁻¹ ∂g/∂(x, u)."""
        nx, nz = self.nx, 2 * self.nx + self.nu
        if self._jacobians is self._g:
            point = np.hstack([after, before, controls])
            slopes = np.empty((len(point), nx, nz))
            for i in range(nz):
                change = FIRST_STEP * np.maximum(1.0, np.abs(point[:, i, None])) * np.eye(nz)[i]
                ahead, behind = (
                    self._g.over_rows(nx, *np.hsplit(point + side * change, [nx, 2 * nx]))
                    for side in (1.0, -1.0)
                )
                slopes[:, :, i] = (ahead - behind) / (2.0 * change[:, i, None])
        else:
            slopes = self._jacobians.over_rows(nx * nz, after, before, controls).reshape(-1, nx, nz)
        return np.asarray(-np.linalg.solve(slopes[:, :, :nx], slopes[:, :, nx:]), np.float64)

    def _step_rows(self, states: Array, controls: Array) -> Array:
        batch = self.allocate(len(states), 1)
        batch.states[:, 0], batch.controls[:, 0] = states, controls
        self._simulate_within(np.outer((-1, 1), [np.inf] * self.nu), batch, OPEN_LOOP)
        return np.where(batch.completed[:, None], batch.states[:, 1], np.nan)


def _roll_out(
    g: Function,
    jacobians: Function,
    analytic: bool,
    feedback: Feedback,
    quaternions: Indices,
    control_range: Array,
    states: Array,
    controls: Array,
) -> int:
    error = np.zeros(states.shape[1] + controls.shape[1])
    for k in range(len(controls)):
        close_loop(feedback, quaternions, control_range, k, states[k], controls, error)
        if not _find_root(g, jacobians, analytic, states[k], controls[k], states[k + 1]):
            return k
    return len(controls)


@allocating_stage
def _find_root(
    g: Function, jacobians: Function, analytic: bool, x: Array, u: Array, root: Array
) -> bool:
    nx = len(x)
    matrix, direction, trial = np.empty((nx, nx)), np.empty((nx, 1)), np.empty(nx)
    copy(x, root)
    residual = g(root, x.copy(), u.copy())
    for _ in range(_MAX_ITERATIONS):
        _root_jacobian(g, jacobians, analytic, root, x, u, matrix)
        copy(residual, direction[:, 0])
        if not solve_columns(matrix, nx, direction):
            return inner(residual, residual) == 0.0
        size = math.sqrt(inner(direction[:, 0], direction[:, 0]))
        scale = math.sqrt(inner(root, root) + inner(x, x))
        before, step = inner(residual, residual), 1.0
        while True:
            for i in range(nx):
                trial[i] = root[i] - step * direction[i, 0]
            residual = g(trial, x.copy(), u.copy())
            if inner(residual, residual) < before or size <= _ROUNDING * scale:
                break
            step *= 0.5
            if step < _SHORTEST_STEP:
                return False
        copy(trial, root)
        after = inner(residual, residual)
        if size <= _TOLERANCE * scale or (size <= _ROUNDING * scale and after >= 0.25 * before):
            return bool(after < math.inf and scale < _DIVERGED)
    return False


@allocating_stage
def _root_jacobian(
    g: Function, jacobians: Function, analytic: bool, root: Array, x: Array, u: Array, out: Array
) -> None:
    nx = len(x)
    if analytic:
        flat = jacobians(root, x.copy(), u.copy())
        for i in range(nx):
            copy(flat[i * (2 * nx + len(u)) :][:nx], out[i])
        return
    for j in range(nx):
        step = FIRST_STEP * max(1.0, abs(root[j]))
        ahead, behind = root.copy(), root.copy()
        ahead[j] += step
        behind[j] -= step
        ahead, behind = g(ahead, x.copy(), u.copy()), g(behind, x.copy(), u.copy())
        for i in range(nx):
            out[i, j] = (ahead[i] - behind[i]) / (2.0 * step)
