"""Forward dynamics, the closed-form inverse, and the acceleration's derivatives through it."""

from collections.abc import Callable
from typing import TypeAlias

from iddp_gym.compiled.jit import inline, stage
from iddp_gym.compiled.linalg import (
    add_row,
    cholesky_solve_columns,
    copy_matrix,
    zero_matrix,
)
from iddp_gym.compiled.products import transposed_product
from iddp_gym.compiled.vectors import load
from iddp_gym.engine.actuation.joint_forces import add_joint_force_derivatives, add_joint_forces
from iddp_gym.engine.bodies.rigid_bodies import mass_and_bias, place_links, sweep_velocities
from iddp_gym.engine.bodies.rigid_body_derivatives import subtract_rigid_body_derivatives
from iddp_gym.engine.collision.closed_forms import collide
from iddp_gym.engine.constraints.derivatives import differentiate_constraints
from iddp_gym.engine.constraints.gauss_seidel import solve_gauss_seidel
from iddp_gym.engine.constraints.newton import factor_newton_matrix, project_admitted, solve_newton
from iddp_gym.engine.constraints.rows import admit, measure_joint_constraints
from iddp_gym.engine.data import Data
from iddp_gym.engine.model import NEWTON, Model
from iddp_gym.engine.regions import SEPARATE, Regions
from iddp_gym.support.types import Array

# (m, d, x, u, a, regions, out): sets out = ∂a/∂(q, v, u) at the acceleration a.
Differentiator: TypeAlias = Callable[[Model, Data, Array, Array, Array, Regions, Array], bool]


@stage
def prepare(m: Model, d: Data, x: Array, u: Array, a: Array, regions: Regions) -> None:
    """Everything that the state and control determine, and the constraints' forces at `a`."""
    options = m.options[0]
    v = x[len(x) - len(a) :]
    place_links(m.links, options.origin, x, d.links, d.dofs)
    sweep_velocities(m.links, load(options.gravity), v, d.links, d.dofs)
    mass_and_bias(m.dofs, d.links, d.dofs, d.mass, d.smooth_force)
    add_joint_forces(m, d, x, u, regions)
    collide(m, d)
    measure_joint_constraints(m, d, x)
    for n in range(d.admitted[-1]):
        d.constraints[d.admitted[n]].admitted = 0
    d.admitted[-1] = 0
    admit(m, d, v, a, regions)
    project_admitted(m.constraints, d.admitted, d.rows, 0.0, regions)


@stage
def accelerate(
    m: Model, d: Data, x: Array, u: Array, applied: Array, a: Array, regions: Regions
) -> bool:
    """Turn the guess `a` into the acceleration. False if the contact solver fails."""
    v = x[len(x) - len(a) :]
    prepare(m, d, x, u, a, regions)
    for j in range(len(applied)):
        d.smooth_force[j] += applied[j]
    while True:
        if m.options[0].solver == NEWTON:
            converged = solve_newton(m, d, a, regions)
        else:
            converged = solve_gauss_seidel(m, d, a, regions)
        if not converged or not admit(m, d, v, a, regions):
            return converged
        project_admitted(m.constraints, d.admitted, d.rows, 0.0, regions)


@stage
def differentiate_inverse(
    m: Model, d: Data, x: Array, a: Array, regions: Regions, out: Array
) -> bool:
    """out = ∂a/∂(q, v, u) = -(∂r/∂a)⁻¹ ∂r/∂(q, v, u), where r is the inverse dynamics.

    The data must be prepared at `a`, and `a` must solve the forward problem.
    """
    if not factor_newton_matrix(m, d, regions):
        return False
    zero_matrix(out)
    subtract_residual_derivatives(m, d, x, a, regions, out)
    cholesky_solve_columns(d.factor, len(a), out)
    return True


@stage
def subtract_residual_derivatives(
    m: Model, d: Data, x: Array, a: Array, regions: Regions, out: Array
) -> None:
    """out -= ∂r/∂(q, v, u), once the Newton matrix is assembled."""
    nv = len(a)
    subtract_rigid_body_derivatives(m.links, m.dofs, d.links, d.dofs, out)
    add_joint_force_derivatives(m, x, regions, out)
    differentiate_constraints(m, d, x[len(x) - nv :], a, regions, out)
    for n in range(d.admitted[-1]):
        constraint = m.constraints[d.admitted[n]]
        if regions.labels[d.admitted[n]] != SEPARATE:
            for row in range(constraint.row, constraint.row + constraint.rows):
                for j in range(nv):
                    if d.weighted_jacobian[row, j] != 0.0:
                        add_row(d.residual_sensitivity, row, -d.weighted_jacobian[row, j], out, j)


@inline
def by_inverse_dynamics(
    m: Model, d: Data, x: Array, u: Array, a: Array, regions: Regions, out: Array
) -> bool:
    """The paper's `Differentiator`: it needs no contact solve."""
    prepare(m, d, x, u, a, regions)
    return differentiate_inverse(m, d, x, a, regions, out)


@stage
def chain(local: Array, of_state: Array, identity: bool, out: Array) -> None:
    """The chain rule from ∂/∂(state, u) to the inputs on which that state depends."""
    if identity:
        copy_matrix(local, out)
        return
    transposed_product(local.T[: len(of_state)], of_state, out[:0], out)
    for i in range(len(out)):
        for j in range(len(of_state), out.shape[1]):
            out[i, j] += local[i, j]
