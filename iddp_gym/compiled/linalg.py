"""Dense linear algebra for small matrices inside kernels. Nothing here allocates."""

import math

from iddp_gym.compiled.jit import inline, stage
from iddp_gym.compiled.lanes import add_scaled_lanes, load_lanes, store_lanes, zero_lanes
from iddp_gym.support.types import Array


@inline
def fill(vector: Array, value: float) -> None:
    for i in range(len(vector)):
        vector[i] = value


@inline
def copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@inline
def zero_matrix(matrix: Array) -> None:
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            matrix[i, j] = 0.0


@inline
def copy_matrix(source: Array, target: Array) -> None:
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j]


@inline
def inner(left: Array, right: Array) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@inline
def add_row(source: Array, row: int, scale: float, target: Array, target_row: int) -> None:
    """target[target_row] += scale * source[row], over the source's columns."""
    four, whole = zero_lanes(4), source.shape[1] // 4
    for block in range(whole):
        total = load_lanes(four, target, target_row, 4 * block)
        total = add_scaled_lanes(total, load_lanes(four, source, row, 4 * block), scale)
        store_lanes(total, target, target_row, 4 * block)
    for j in range(4 * whole, source.shape[1]):
        target[target_row, j] += scale * source[row, j]


@stage
def cholesky(matrix: Array, size: int) -> bool:
    """Factor the lower triangle in place as L D Lᵀ; False unless it is positive definite.

    Afterwards L lies below the diagonal, 1/D on it and (L D)ᵀ above it.
    """
    for j in range(size):
        pivot = matrix[j, j]
        for k in range(j):
            pivot -= matrix[j, k] * matrix[k, j]
        if not 0.0 < pivot < math.inf:
            return False
        reciprocal = 1.0 / pivot
        matrix[j, j] = reciprocal
        for i in range(j + 1, size):
            entry = matrix[i, j]
            for k in range(j):
                entry -= matrix[i, k] * matrix[k, j]
            matrix[j, i] = entry
            matrix[i, j] = entry * reciprocal
    return True


@stage
def cholesky_solve(factor: Array, size: int, vector: Array) -> None:
    """Overwrite a right-hand side with the solution."""
    for i in range(size):
        entry = vector[i]
        for k in range(i):
            entry -= factor[i, k] * vector[k]
        vector[i] = entry
    for i in range(size - 1, -1, -1):
        entry = vector[i]
        for k in range(i + 1, size):
            entry -= factor[i, k] * vector[k]
        vector[i] = entry * factor[i, i]


@stage
def cholesky_solve_columns(factor: Array, size: int, columns: Array) -> None:
    """`cholesky_solve` for every column of a matrix, as many at a time as registers hold."""
    done = _substitute(zero_lanes(16), 16, factor, size, columns, 0)
    done = _substitute(zero_lanes(8), 8, factor, size, columns, done)
    done = _substitute(zero_lanes(4), 4, factor, size, columns, done)
    done = _substitute(zero_lanes(2), 2, factor, size, columns, done)
    _substitute(zero_lanes(1), 1, factor, size, columns, done)


@inline
def _substitute(zero: Array, width: int, factor: Array, size: int, columns: Array, j: int) -> int:
    """Solve whole blocks of `width` columns from column j; returns the first that is left."""
    while j + width <= columns.shape[1]:
        for i in range(size):
            entries = load_lanes(zero, columns, i, j)
            for k in range(i):
                entries = add_scaled_lanes(entries, load_lanes(zero, columns, k, j), -factor[i, k])
            store_lanes(entries, columns, i, j)
        for i in range(size - 1, -1, -1):
            entries = load_lanes(zero, columns, i, j)
            for k in range(size - 1, i, -1):
                entries = add_scaled_lanes(entries, load_lanes(zero, columns, k, j), -factor[i, k])
            store_lanes(add_scaled_lanes(zero, entries, factor[i, i]), columns, i, j)
        j += width
    return j


@stage
def solve_columns(matrix: Array, size: int, columns: Array) -> bool:
    """Gaussian elimination with row pivoting; both are overwritten. False if singular."""
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if abs(matrix[i, k]) > abs(matrix[best, k]):
                best = i
        if not 0.0 < abs(matrix[best, k]) < math.inf:
            return False
        if best != k:
            for j in range(size):
                matrix[k, j], matrix[best, j] = matrix[best, j], matrix[k, j]
            for j in range(columns.shape[1]):
                columns[k, j], columns[best, j] = columns[best, j], columns[k, j]
        for i in range(k + 1, size):
            ratio = matrix[i, k] / matrix[k, k]
            for j in range(k + 1, size):
                matrix[i, j] -= ratio * matrix[k, j]
            add_row(columns, k, -ratio, columns, i)
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            add_row(columns, k, -matrix[i, k], columns, i)
        for j in range(columns.shape[1]):
            columns[i, j] /= matrix[i, i]
    return True
