"""⊕ and ⊖ on vectors that hold quaternions, and the derivative of ⊕.

`quaternions` lists where each quaternion starts. The n-th one's three tangent coordinates start n
places earlier, and turn about the body's own axes.
"""

from iddp_gym.compiled.jit import inline, stage
from iddp_gym.compiled.linalg import add_scaled_matrix
from iddp_gym.compiled.rotations import (
    compose,
    exponential,
    exponential_jacobian,
    load_quaternion,
    rotation_between,
    to_matrix,
)
from iddp_gym.compiled.vectors import (
    Matrix,
    Vector,
    apply,
    load_at,
    store_at,
    transpose,
)
from iddp_gym.support.types import Array, Indices


@stage
def integrate(quaternions: Indices, start: Array, change: Array, out: Array) -> None:
    """out = start ⊕ change, over as many coordinates as `change` covers. `out` may be `start`."""
    done = 0
    for n in range(len(quaternions)):
        at = quaternions[n]
        for i in range(done, at):
            out[i] = start[i] + change[i - n]
        turned = compose(load_quaternion(start, at), exponential(load_at(change, at - n)))
        out[at], out[at + 1], out[at + 2], out[at + 3] = turned
        done = at + 4
    for i in range(done, len(change) + len(quaternions)):
        out[i] = start[i] + change[i - len(quaternions)]


@stage
def difference(quaternions: Indices, end: Array, start: Array, out: Array) -> None:
    """out = end ⊖ start."""
    done = 0
    for n in range(len(quaternions)):
        at = quaternions[n]
        for i in range(done, at):
            out[i - n] = end[i] - start[i]
        turn = rotation_between(load_quaternion(start, at), load_quaternion(end, at))
        store_at(out, at - n, turn)
        done = at + 4
    for i in range(done, len(end)):
        out[i - len(quaternions)] = end[i] - start[i]


@stage
def integrate_sensitivity(
    quaternions: Indices, change: Array, change_sensitivity: Array, sensitivity: Array
) -> None:
    """Turn the sensitivity of q into that of q ⊕ change, in place; overwrites that of `change`."""
    for n in range(len(quaternions)):
        at = quaternions[n] - n
        turn = load_at(change, at)
        transform_rows(transpose(to_matrix(exponential(turn))), sensitivity, at)
        transform_rows(exponential_jacobian(turn), change_sensitivity, at)
    of_positions = sensitivity[: len(change)]
    add_scaled_matrix(of_positions, change_sensitivity, 1.0, of_positions)


@stage
def transform_rows(matrix: Matrix, rows: Array, at: int) -> None:
    """rows[at:at + 3] = matrix @ rows[at:at + 3]."""
    for j in range(rows.shape[1]):
        store_column(rows, at, j, apply(matrix, load_column(rows, at, j)))


@inline
def load_column(rows: Array, at: int, column: int) -> Vector:
    return rows[at, column], rows[at + 1, column], rows[at + 2, column]


@inline
def store_column(rows: Array, at: int, column: int, a: Vector) -> None:
    rows[at, column], rows[at + 1, column], rows[at + 2, column] = a
