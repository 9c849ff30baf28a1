"""The Riccati recursion of the backward pass. It sees only arrays.

With n states, nu controls and z = (x, u): F[k] = ∂x'/∂z, l_z and l_zz are the cost's derivatives,
Q is the cost of a step plus the value after it, and v and V are the value's gradient and Hessian.
"""

import math
from typing import NamedTuple

import numpy as np

from iddp_gym.compiled.jit import inline, kernel, stage
from iddp_gym.compiled.linalg import cholesky_solve, cholesky_solve_columns, copy, fill, inner
from iddp_gym.compiled.products import lower_product, transposed_product
from iddp_gym.compiled.views import flat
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


class Stages(NamedTuple):
    """What the recursion reads, with a row for each step."""

    F: Array
    l_z: Array
    l_zz: Array
    controls: Array
    gaps: Array  # f(x, u) ⊖ the next state; empty for a rollout


class Solution(NamedTuple):
    """What the recursion writes, with a row for each step."""

    feedforward: Array
    gains: Array
    costates: Array  # v after the step
    factors: Array  # of Q_uu; solving with them gives zero for a control that a limit holds


def make_sweep(n: int, nu: int) -> Sweep:
    shapes = (n, 1), (n, n), (3,), (n, n + nu), (1, n + nu), (n + nu, n + nu), (nu, n)
    return Sweep(*(np.zeros(shape) for shape in shapes))


@stage
def sweep_backward(
    s: Sweep,
    qp: BoxQP,
    stages: Stages,
    F_z: Array,
    share: float,
    columns: Indices,
    control_range: Array,
    regularization: float,
    state_regularization: float,
    out: Solution,
) -> bool:
    """Carry v and V back over these steps. False where Q_uu + regularization is not definite.

    The regularisations weigh ½ |δu|² and ½ |δx|² in the model's cost. `F_z`, unless empty, holds
    the dynamics' second derivatives in the entries `columns` of z, of which `share` is used. If
    the cost has a row more than there are steps, v and V start from it.
    """
    F, l_z, l_zz, controls, gaps = stages
    n, nu = len(s.V), controls.shape[1]
    Q_z, Q_zz = s.Q_z[0], s.Q_zz
    if len(l_z) > len(F):
        fill(s.totals, 0.0)
        for j in range(n):
            s.v[j, 0] = l_z[len(F), j]
            copy(l_zz[len(F), j, :n], s.V[j])
    for k in range(len(F) - 1, -1, -1):
        for j in range(n):
            if len(gaps):
                s.v[j, 0] += inner(s.V[j], gaps[k])
            out.costates[k, j] = s.v[j, 0]
            s.V[j, j] += state_regularization
        transposed_product(s.V, F[k], s.VF[:0], s.VF)
        lower_product(F[k], s.VF, l_zz[k], Q_zz)
        transposed_product(s.v, F[k], l_z[k : k + 1], s.Q_z)
        if len(F_z):
            _add_tensor_terms(s.v, F_z[k], share, columns, Q_zz)

        for i in range(nu):
            for j in range(i + 1):
                qp.hessian[i, j] = qp.hessian[j, i] = Q_zz[n + i, n + j]
            qp.hessian[i, i] += regularization
            qp.gradient[i] = Q_z[n + i]
            qp.lower[i] = control_range[0, i] - controls[k, i]
            qp.upper[i] = control_range[1, i] - controls[k, i]
        if not solve_box_qp(qp):
            return False
        step, K = qp.solution, out.gains[k]
        for i in range(nu):
            for j in range(n):
                K[i, j] = 0.0 if qp.held[i] else -Q_zz[n + i, j]
            copy(qp.factor[i], out.factors[k, i])
            if qp.held[i]:
                out.factors[k, i, i] = 0.0
        cholesky_solve_columns(qp.factor, nu, K)

        # The short updates hold under limits, since Q_uu K + Q_ux = 0 in the rows where K is not.
        for j in range(n):
            s.v[j, 0] = Q_z[j]
        for i in range(nu):
            out.feedforward[k, i] = step[i]
            s.totals[SLOPE] += step[i] * qp.gradient[i]
            bend = inner(qp.hessian[i], step) - regularization * step[i]
            s.totals[CURVATURE] += 0.5 * step[i] * bend
            if (qp.lower[i] if qp.gradient[i] > 0.0 else qp.upper[i]) != 0.0:
                s.totals[GRADIENT] = max(s.totals[GRADIENT], abs(qp.gradient[i]))
            for j in range(n):
                s.coupling[i, j] = Q_zz[n + i, j]
                s.v[j, 0] += s.coupling[i, j] * step[i]
        lower_product(K, s.coupling, Q_zz, s.V)
        for i in range(n):
            for j in range(i):
                s.V[j, i] = s.V[i, j]
    return math.isfinite(s.totals[SLOPE] + s.totals[CURVATURE] + inner(flat(s.V), flat(s.V)))


sweep_backward_compiled = kernel(sweep_backward)


@kernel
def predict(stages: Stages, feedforward: Array, gains: Array, changes: Array) -> None:
    """The model's δz along a full step. `changes` comes in as zeros."""
    F, n = stages.F, stages.F.shape[1]
    for k in range(len(F)):
        for i in range(feedforward.shape[1]):
            changes[k, n + i] = feedforward[k, i] + inner(gains[k, i], changes[k])
        for j in range(n):
            changes[k + 1, j] = inner(F[k, j], changes[k])
            if len(stages.gaps):
                changes[k + 1, j] += stages.gaps[k, j]


@kernel
def respond(
    F: Array,
    solution: Solution,
    steps: Indices,
    slopes: Array,
    pulls: Array,
    moves: Array,
    scratch: Array,
) -> None:
    """Adding slopes[c] to l_z at steps[c] adds pulls[c] to Q_u, and takes moves[c] off the step.

    `pulls` and `moves` come in as zeros, and `slopes` is overwritten.
    """
    n, nu = F.shape[1], pulls.shape[2]
    for c in range(len(steps)):
        Q_z = slopes[c]
        for k in range(steps[c], -1, -1):
            copy(Q_z[n:], pulls[c, k])
            copy(Q_z[n:], moves[c, k])
            cholesky_solve(solution.factors[k], nu, moves[c, k])
            for j in range(n):
                scratch[j] = Q_z[j]
                for i in range(nu):
                    scratch[j] += solution.gains[k, i, j] * Q_z[n + i]
            fill(Q_z, 0.0)
            for j in range(n if k else 0):
                for i in range(n + nu):
                    Q_z[i] += scratch[j] * F[k - 1, j, i]


@inline
def _add_tensor_terms(v: Array, F_z: Array, share: float, columns: Indices, Q_zz: Array) -> None:
    for i in range(len(columns)):
        for j in range(len(columns)):
            total = 0.0
            for r in range(F_z.shape[1]):
                total += v[r, 0] * F_z[i, r, j]
            Q_zz[columns[i], columns[j]] += 0.5 * share * total
            Q_zz[columns[j], columns[i]] += 0.5 * share * total
