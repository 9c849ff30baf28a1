"""Dense linear algebra for small matrices inside kernels. Nothing here allocates."""

import math

from iddp_gym.compiled.jit import inline, stage
from iddp_gym.compiled.lanes import (
    add_scaled_lanes,
    load_lanes,
    splice_lanes,
    store_lanes,
    zero_lanes,
)
from iddp_gym.compiled.views import flat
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
def add_scaled_matrix(base: Array, source: Array, scale: float, out: Array) -> None:
    """out = base + scale * source, all contiguous and of one shape. `out` may be either."""
    left, right, result, eight = flat(base), flat(source), flat(out), zero_lanes(8)
    for j in range(0, len(result) - 7, 8):
        total = load_lanes(eight, left, 0, j)
        store_lanes(add_scaled_lanes(total, load_lanes(eight, right, 0, j), scale), result, 0, j)
    for j in range(len(result) // 8 * 8, len(result)):
        result[j] = left[j] + scale * right[j]


@stage
def scale_matrix(source: Array, scale: float, out: Array) -> None:
    """out = scale * source, likewise."""
    right, result, eight = flat(source), flat(out), zero_lanes(8)
    for j in range(0, len(result) - 7, 8):
        store_lanes(add_scaled_lanes(eight, load_lanes(eight, right, 0, j), scale), result, 0, j)
    for j in range(len(result) // 8 * 8, len(result)):
        result[j] = scale * right[j]


@inline
def add_span(
    source: Array, row: int, scale: float, target: Array, target_row: int, first: int, end: int
) -> None:
    """`add_row` over the columns from `first` to `end`, and perhaps three more on either side."""
    four, j = zero_lanes(4), first // 4 * 4
    while j < end and j + 4 <= source.shape[1]:
        total = load_lanes(four, target, target_row, j)
        total = add_scaled_lanes(total, load_lanes(four, source, row, j), scale)
        store_lanes(total, target, target_row, j)
        j += 4
    for column in range(j, end):
        target[target_row, column] += scale * source[row, column]


@stage
def multiply_symmetric(matrix: Array, vector: Array, out: Array) -> None:
    size, four = len(vector), zero_lanes(4)
    if size < 4:
        for i in range(size):
            out[i] = inner(vector, matrix[i])
        return
    for start in range(0, size, 4):
        j, even, odd = min(start, size - 4), four, four
        for i in range(1, size, 2):
            even = add_scaled_lanes(even, load_lanes(four, matrix, i - 1, j), vector[i - 1])
            odd = add_scaled_lanes(odd, load_lanes(four, matrix, i, j), vector[i])
        if size % 2:
            even = add_scaled_lanes(even, load_lanes(four, matrix, size - 1, j), vector[size - 1])
        store_lanes(add_scaled_lanes(even, odd, 1.0), out, 0, j)


@stage
def cholesky(matrix: Array, size: int) -> bool:
    """Factor the lower triangle in place as Lᵀ D L; False unless it is positive definite.

    Afterwards L lies below the diagonal and 1/D on it; above is scratch. It works from the last
    row up and skips zeros, so a tree's mass matrix, leaves last, gains no new entries.
    """
    for k in range(size - 1, -1, -1):
        if not 0.0 < matrix[k, k] < math.inf:
            return False
        reciprocal = 1.0 / matrix[k, k]
        for i in range(k - 1, -1, -1):
            if matrix[k, i] != 0.0:
                add_span(matrix, k, -reciprocal * matrix[k, i], matrix, i, 0, i + 1)
        for i in range(k):
            matrix[k, i] *= reciprocal
        matrix[k, k] = reciprocal
    return True


@stage
def cholesky_solve(factor: Array, size: int, vector: Array) -> None:
    """Overwrite a right-hand side with the solution."""
    for i in range(size - 1, -1, -1):
        entry = vector[i]
        for k in range(size - 1, i, -1):
            entry -= factor[k, i] * vector[k]
        vector[i] = entry
    for i in range(size):
        entry = vector[i] * factor[i, i]
        for k in range(i):
            entry -= factor[i, k] * vector[k]
        vector[i] = entry


@stage
def cholesky_solve_columns(factor: Array, size: int, columns: Array) -> None:
    """`cholesky_solve` for every column of a matrix, as many at a time as registers hold."""
    done = _substitute(zero_lanes(32), 32, factor, size, columns, 0)
    done = _substitute(zero_lanes(16), 16, factor, size, columns, done)
    done = _substitute(zero_lanes(8), 8, factor, size, columns, done)
    done = _substitute(zero_lanes(4), 4, factor, size, columns, done)
    done = _substitute(zero_lanes(2), 2, factor, size, columns, done)
    _substitute(zero_lanes(1), 1, factor, size, columns, done)


@inline
def _substitute(
    zero: Array, width: int, factor: Array, size: int, columns: Array, done: int
) -> int:
    """Solve blocks of `width` columns after those `done`, while over half of one is left.

    The last may reach back over solved columns, which it leaves as they are.
    """
    while width <= columns.shape[1] and 2 * (columns.shape[1] - done) > width:
        j = min(done, columns.shape[1] - width)
        for i in range(size - 1, -1, -1):
            entries = before = load_lanes(zero, columns, i, j)
            for k in range(size - 1, i, -1):
                if factor[k, i] != 0.0:
                    solved = load_lanes(zero, columns, k, j)
                    entries = add_scaled_lanes(entries, solved, -factor[k, i])
            store_lanes(splice_lanes(before, entries, done - j), columns, i, j)
        for i in range(size):
            before = load_lanes(zero, columns, i, j)
            entries = add_scaled_lanes(zero, before, factor[i, i])
            for k in range(i):
                if factor[i, k] != 0.0:
                    solved = load_lanes(zero, columns, k, j)
                    entries = add_scaled_lanes(entries, solved, -factor[i, k])
            store_lanes(splice_lanes(before, entries, done - j), columns, i, j)
        done = j + width
    return done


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
