"""Newton's method on the convex problem whose optimum is the acceleration in contact.

Its gradient is the inverse dynamics r(a) = M a - τ - Jᵀ f(a), with f the closed-form force.
"""

from iddp_gym.compiled.jit import inline, stage
from iddp_gym.compiled.linalg import add_row, cholesky, cholesky_solve, copy_matrix, inner
from iddp_gym.engine.constraints.force_law import project
from iddp_gym.engine.data import Data
from iddp_gym.engine.model import Model
from iddp_gym.engine.regions import SEPARATE, Regions
from iddp_gym.support.types import Array, Indices, Records

_TOLERANCE = 1e-13  # of the gradient, relative to the forces that it sums
_MAX_ITERATIONS = 200
_MAX_SEARCH_STEPS = 40


@stage
def solve_newton(m: Model, d: Data, a: Array, regions: Regions) -> bool:
    """Improve `a`, whose forces are set, over the admitted constraints. False if that fails."""
    nv = len(a)
    for _ in range(_MAX_ITERATIONS):
        magnitude = inverse_residual(m, d, a)
        if inner(d.gradient, d.gradient) <= _TOLERANCE * _TOLERANCE * magnitude:
            return True
        if not factor_newton_matrix(m, d, regions):
            return False
        for j in range(nv):
            d.direction[j] = -d.gradient[j]
        cholesky_solve(d.factor, nv, d.direction)
        step = _search_line(m, d, regions) if d.admitted[-1] > 0 else 1.0
        for j in range(nv):
            a[j] += step * d.direction[j]
        if d.admitted[-1] == 0:
            return True
        # Updated, not recomputed: fresh rounding in a stiff residual would hide convergence.
        for n in range(d.admitted[-1]):
            constraint = m.constraints[d.admitted[n]]
            for row in range(constraint.row, constraint.row + constraint.rows):
                d.rows[row].residual += step * d.rows[row].change
        if inner(d.direction, d.direction) <= _TOLERANCE * _TOLERANCE * inner(a, a):
            return True
    return False


@stage
def project_admitted(
    constraints: Records, admitted: Indices, rows: Records, step: float, regions: Regions
) -> float:
    """Set every force; returns the work that they do along the search direction."""
    work = 0.0
    for n in range(admitted[-1]):
        constraint = constraints[admitted[n]]
        project(constraint, admitted[n], rows, step, regions)
        for row in range(constraint.row, constraint.row + constraint.rows):
            work += rows[row].force * rows[row].change
    return work


@stage
def inverse_residual(m: Model, d: Data, a: Array) -> float:
    """gradient = M a - τ - Jᵀ f; returns the sum of the squares of its terms."""
    nv, magnitude = len(a), 0.0
    for j in range(nv):
        inertial = inner(d.mass[j], a)
        d.gradient[j] = inertial - d.smooth_force[j]
        magnitude += inertial * inertial + d.smooth_force[j] * d.smooth_force[j]
    for n in range(d.admitted[-1]):
        constraint = m.constraints[d.admitted[n]]
        for row in range(constraint.row, constraint.row + constraint.rows):
            force = d.rows[row].force
            if force != 0.0:
                for j in range(nv):
                    term = d.jacobian[row, j] * force
                    d.gradient[j] -= term
                    magnitude += term * term
    return magnitude


@stage
def factor_newton_matrix(m: Model, d: Data, regions: Regions) -> bool:
    assemble_newton_matrix(m, d, regions)
    return cholesky(d.factor, len(d.mass))


@stage
def assemble_newton_matrix(m: Model, d: Data, regions: Regions) -> None:
    """factor = ∂r/∂a = M + Jᵀ P' J, and keep P' J."""
    nv = len(d.mass)
    copy_matrix(d.mass, d.factor)
    for n in range(d.admitted[-1]):
        if regions.labels[d.admitted[n]] == SEPARATE:
            continue
        constraint = m.constraints[d.admitted[n]]
        at = constraint.row
        for row in range(at, at + constraint.rows):
            for j in range(nv):
                d.weighted_jacobian[row, j] = 0.0
            for k in range(constraint.rows):
                if d.rows[row].slope[k] != 0.0:
                    add_row(d.jacobian, at + k, d.rows[row].slope[k], d.weighted_jacobian, row)
            for i in range(nv):
                if d.jacobian[row, i] != 0.0:
                    add_row(d.weighted_jacobian, row, d.jacobian[row, i], d.factor, i)


@inline
def _search_line(m: Model, d: Data, regions: Regions) -> float:
    """A step at which the convex objective still falls, or is flat; the forces are left there.

    It works on the slope alone, which keeps its digits near the optimum where the value does not.
    """
    curvature = work = 0.0
    for j in range(len(d.direction)):
        curvature += d.direction[j] * inner(d.mass[j], d.direction)
    for n in range(d.admitted[-1]):
        constraint = m.constraints[d.admitted[n]]
        for row in range(constraint.row, constraint.row + constraint.rows):
            d.rows[row].change = inner(d.jacobian[row], d.direction)
            work += d.rows[row].force * d.rows[row].change
    first_slope = inner(d.gradient, d.direction)
    rounding = 1e-14 * abs(work)

    low, low_slope, high, high_slope = 0.0, first_slope, 1.0, 0.0
    step = 1.0
    for attempt in range(_MAX_SEARCH_STEPS):
        if attempt > 0:  # false position, with bisection where one end would stick
            share = low_slope / (low_slope - high_slope) if attempt % 3 else 0.5
            step = low + share * (high - low)
        slope = first_slope + work + step * curvature
        slope -= project_admitted(m.constraints, d.admitted, d.rows, step, regions)
        if slope > rounding - 0.01 * first_slope:
            high, high_slope = step, slope
        elif attempt > 0 and slope < 0.25 * first_slope:
            low, low_slope = step, slope
        else:
            break
    return step
