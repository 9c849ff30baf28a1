"""3-vectors and 3×3 matrices as tuples, which stay in registers. A matrix is three columns."""

import math
from typing import TypeAlias

from iddp_gym.compiled.jit import inline
from iddp_gym.support.types import Array

Vector: TypeAlias = tuple[float, float, float]
Matrix: TypeAlias = tuple[Vector, Vector, Vector]

ZERO = (0.0, 0.0, 0.0)
IDENTITY = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


@inline
def load(source: Array) -> Vector:
    return source[0], source[1], source[2]


@inline
def store(target: Array, a: Vector) -> None:
    target[0], target[1], target[2] = a


@inline
def load_at(source: Array, at: int) -> Vector:
    return source[at], source[at + 1], source[at + 2]


@inline
def store_at(target: Array, at: int, a: Vector) -> None:
    target[at], target[at + 1], target[at + 2] = a


@inline
def load_matrix(s: Array) -> Matrix:
    return (s[0], s[1], s[2]), (s[3], s[4], s[5]), (s[6], s[7], s[8])


@inline
def store_matrix(target: Array, matrix: Matrix) -> None:
    target[0], target[1], target[2] = matrix[0]
    target[3], target[4], target[5] = matrix[1]
    target[6], target[7], target[8] = matrix[2]


@inline
def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inline
def subtract(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def scale(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@inline
def add_scaled(a: Vector, b: Vector, factor: float) -> Vector:
    return a[0] + b[0] * factor, a[1] + b[1] * factor, a[2] + b[2] * factor


@inline
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def length(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@inline
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def reject(a: Vector, unit: Vector) -> Vector:
    """The part of `a` at right angles to a unit vector."""
    return add_scaled(a, unit, -dot(a, unit))


@inline
def apply(matrix: Matrix, a: Vector) -> Vector:
    return add_scaled(add_scaled(scale(matrix[0], a[0]), matrix[1], a[1]), matrix[2], a[2])


@inline
def apply_transposed(matrix: Matrix, a: Vector) -> Vector:
    return dot(matrix[0], a), dot(matrix[1], a), dot(matrix[2], a)


@inline
def multiply(left: Matrix, right: Matrix) -> Matrix:
    return apply(left, right[0]), apply(left, right[1]), apply(left, right[2])


@inline
def transpose(matrix: Matrix) -> Matrix:
    x, y, z = matrix
    return (x[0], y[0], z[0]), (x[1], y[1], z[1]), (x[2], y[2], z[2])
