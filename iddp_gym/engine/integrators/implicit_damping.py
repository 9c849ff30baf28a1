"""MuJoCo's way with damping: forces are solved with M, then speeds change by h (M + h D)⁻¹ M a.

D holds the joints' damping. Under `implicitfast` it also holds the actuators' velocity gains and,
for a loose body, the derivative C of its bias force.
"""

from iddp_gym.compiled.jit import stage
from iddp_gym.compiled.linalg import (
    cholesky,
    cholesky_solve_columns,
    copy_matrix,
    inner,
    solve_columns,
    zero_matrix,
)
from iddp_gym.compiled.vectors import ZERO
from iddp_gym.engine.bodies.rigid_bodies import sweep_response, sweep_velocities
from iddp_gym.engine.bodies.rigid_body_derivatives import (
    subtract_mass_derivative,
    subtract_rigid_body_derivatives,
)
from iddp_gym.engine.data import Data, Work
from iddp_gym.engine.model import IMPLICIT_DAMPING, Model
from iddp_gym.support.types import Array


@stage
def damp(m: Model, d: Data, w: Work, a: Array, out: Array) -> bool:
    """out = (M + h D)⁻¹ M a."""
    nv, h = len(a), m.options[0].timestep
    copy_matrix(d.mass, w.square)
    for j in range(nv):
        w.square[j, j] += h * m.dofs[j].damping
        if m.options[0].damping == IMPLICIT_DAMPING:
            w.square[j, j] += h * d.dofs[j].actuator_damping
        w.column[j, 0] = inner(d.mass[j], a)
    if _is_gyroscopic(m):
        derivatives = w.matrices[1]
        zero_matrix(derivatives)
        subtract_rigid_body_derivatives(m.links, m.dofs, d.links, d.dofs, derivatives)
        for i in range(nv):
            for j in range(nv if m.dofs[i].loose else 0):
                w.square[i, j] -= h * derivatives[i, nv + j]
    elif not cholesky(w.square, nv):
        return False
    solved = solve_damped(m, d, w, w.column)
    for j in range(nv):
        out[j] = w.column[j, 0]
    return solved


@stage
def solve_damped(m: Model, d: Data, w: Work, columns: Array) -> bool:
    """After `damp`, columns = (M + h D)⁻¹ columns. With C in it, the matrix is not symmetric."""
    if _is_gyroscopic(m):
        copy_matrix(w.square, d.factor)
        return solve_columns(d.factor, len(columns), columns)
    cholesky_solve_columns(w.square, len(columns), columns)
    return True


@stage
def differentiate_damping(
    m: Model, d: Data, w: Work, v: Array, a: Array, damped: Array, out: Array
) -> None:
    """out = ∂/∂(q, v) of M a - (M + h D) damped. This may overwrite the links' velocities."""
    nv, h = len(a), m.options[0].timestep
    speeds, derivatives = w.vectors[5], w.matrices[1]
    for j in range(nv):
        speeds[j] = damped[j] - a[j]
    sweep_response(m.links, speeds, d.links, d.dofs)
    zero_matrix(out)
    subtract_mass_derivative(m.links, m.dofs, d.links, d.dofs, out)
    # The bias is quadratic in the speeds, so C w = (H(v + h w) - H(v - h w)) / 2h exactly.
    for side in range(2 if _is_gyroscopic(m) else 0):
        sign = 1.0 - 2.0 * side
        for j in range(nv):
            speeds[j] = v[j] + sign * h * damped[j]
        sweep_velocities(m.links, ZERO, speeds, d.links, d.dofs)
        zero_matrix(derivatives)
        subtract_rigid_body_derivatives(m.links, m.dofs, d.links, d.dofs, derivatives)
        for i in range(nv):
            for j in range(2 * nv if m.dofs[i].loose else 0):
                out[i, j] += 0.5 * sign * derivatives[i, j]


@stage
def _is_gyroscopic(m: Model) -> bool:
    loose = False
    for j in range(len(m.dofs)):
        loose |= m.dofs[j].loose
    return loose and m.options[0].damping == IMPLICIT_DAMPING
