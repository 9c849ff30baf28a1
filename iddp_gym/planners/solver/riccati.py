"""The Riccati recursion of the backward pass. It sees only arrays.

With n states, nu controls and z = (x, u): F[k] = ∂x'/∂z, l_z and l_zz are the cost's derivatives,
Q is the cost of a step plus the value after it, and v and V are the value's gradient and Hessian.
"""

from typing import NamedTuple

import numpy as np

from iddp_gym.compiled.jit import inline, kernel
from iddp_gym.compiled.linalg import cholesky_solve_columns, inner
from iddp_gym.compiled.products import transposed_product
from iddp_gym.planners.solver.box_qp import BoxQP, solve_box_qp
from iddp_gym.support.types import Array, Indices

# The entries of `Sweep.totals`. A step of length α is expected to change the cost by
# α SLOPE + α² CURVATURE; GRADIENT is the largest entry of Q_u that no limit holds back.
SLOPE, CURVATURE, GRADIENT = range(3)


class Sweep(NamedTuple):
    """What one step of the recursion hands to the next, and its scratch arrays."""

    v: Array  # (n, 1)
    V: Array
    totals: Array
    VF: Array
    Q_z: Array  # (1, nz)
    Q_zz: Array
    coupling: Array  # (nu, n)


def make_sweep(n: int, nu: int) -> Sweep:
    shapes = (n, 1), (n, n), (3,), (n, n + nu), (1, n + nu), (n + nu, n + nu), (nu, n)
    return Sweep(*(np.zeros(shape) for shape in shapes))


@kernel
def sweep_backward(
    s: Sweep,
    qp: BoxQP,
    F: Array,
    F_z: Array,
    columns: Indices,
    l_z: Array,
    l_zz: Array,
    controls: Array,
    control_range: Array,
    regularization: float,
    feedforward: Array,
    gains: Array,
) -> bool:
    """Carry v and V back over these steps. False where Q_uu + regularization is not definite.

    `F_z`, unless empty, holds the dynamics' second derivatives in the entries `columns` of z.
    """
    n, nu = len(s.V), controls.shape[1]
    Q_z, Q_zz = s.Q_z[0], s.Q_zz
    for k in range(len(F) - 1, -1, -1):
        transposed_product(s.V, F[k], s.VF[:0], s.VF)
        transposed_product(F[k], s.VF, l_zz[k], Q_zz)
        transposed_product(s.v, F[k], l_z[k : k + 1], s.Q_z)
        if len(F_z):
            _add_tensor_terms(s.v, F_z[k], columns, Q_zz)

        for i in range(nu):
            for j in range(nu):
                qp.hessian[i, j] = Q_zz[n + i, n + j]
            qp.hessian[i, i] += regularization
            qp.gradient[i] = Q_z[n + i]
            qp.lower[i] = control_range[0, i] - controls[k, i]
            qp.upper[i] = control_range[1, i] - controls[k, i]
        if not solve_box_qp(qp):
            return False
        step, K = qp.solution, gains[k]
        for i in range(nu):
            for j in range(n):
                K[i, j] = 0.0 if qp.held[i] else -Q_zz[n + i, j]
        cholesky_solve_columns(qp.factor, nu, K)

        # The full updates, which hold under limits and regularisation. They are short because
        # Q_uu K + Q_ux = -regularization K in the rows where K is not zero.
        for j in range(n):
            s.v[j, 0] = Q_z[j]
        for i in range(nu):
            feedforward[k, i] = step[i]
            s.totals[SLOPE] += step[i] * qp.gradient[i]
            bend = inner(qp.hessian[i], step) - regularization * step[i]
            s.totals[CURVATURE] += 0.5 * step[i] * bend
            if (qp.lower[i] if qp.gradient[i] > 0.0 else qp.upper[i]) != 0.0:
                s.totals[GRADIENT] = max(s.totals[GRADIENT], abs(qp.gradient[i]))
            for j in range(n):
                s.coupling[i, j] = Q_zz[n + i, j] - regularization * K[i, j]
                s.v[j, 0] += s.coupling[i, j] * step[i]
        transposed_product(K, s.coupling, Q_zz, s.V)
        for i in range(n):
            for j in range(i):
                s.V[i, j] = s.V[j, i] = 0.5 * (s.V[i, j] + s.V[j, i])
    return True


@inline
def _add_tensor_terms(v: Array, F_z: Array, columns: Indices, Q_zz: Array) -> None:
    for i in range(len(columns)):
        for j in range(len(columns)):
            total = 0.0
            for r in range(F_z.shape[1]):
                total += v[r, 0] * F_z[i, r, j]
            Q_zz[columns[i], columns[j]] += 0.5 * total
            Q_zz[columns[j], columns[i]] += 0.5 * total
