"""Unit quaternions (w, x, y, z), rotation vectors, and the Jacobians between them."""

import math
from typing import TypeAlias

from iddp_gym.compiled.jit import inline, stage
from iddp_gym.compiled.vectors import (
    IDENTITY,
    Matrix,
    Vector,
    add_scaled,
    cross,
    dot,
    length,
    scale,
)
from iddp_gym.support.types import Array

Quaternion: TypeAlias = tuple[float, float, float, float]

# Below this angle the closed forms cancel badly and their series take over.
_SMALL_ANGLE = 1e-2


@inline
def load_quaternion(source: Array, at: int) -> Quaternion:
    """Normalises, as MuJoCo does."""
    w, x, y, z = source[at], source[at + 1], source[at + 2], source[at + 3]
    factor = 1.0 / math.sqrt(w * w + x * x + y * y + z * z)
    return w * factor, x * factor, y * factor, z * factor


@inline
def compose(a: Quaternion, b: Quaternion) -> Quaternion:
    return (
        a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3],
        a[0] * b[1] + a[1] * b[0] + a[2] * b[3] - a[3] * b[2],
        a[0] * b[2] - a[1] * b[3] + a[2] * b[0] + a[3] * b[1],
        a[0] * b[3] + a[1] * b[2] - a[2] * b[1] + a[3] * b[0],
    )


@stage
def to_matrix(quaternion: Quaternion) -> Matrix:
    w, x, y, z = quaternion
    return (
        (1.0 - 2.0 * (y * y + z * z), 2.0 * (x * y + w * z), 2.0 * (x * z - w * y)),
        (2.0 * (x * y - w * z), 1.0 - 2.0 * (x * x + z * z), 2.0 * (y * z + w * x)),
        (2.0 * (x * z + w * y), 2.0 * (y * z - w * x), 1.0 - 2.0 * (x * x + y * y)),
    )


@stage
def from_matrix(matrix: Matrix) -> Quaternion:
    """Either of the two; from its largest entry, which keeps the most digits."""
    (xx, yx, zx), (xy, yy, zy), (xz, yz, zz) = matrix
    if xx + yy + zz > 0.0:
        w, x, y, z = 1.0 + xx + yy + zz, zy - yz, xz - zx, yx - xy
    elif xx >= yy and xx >= zz:
        w, x, y, z = zy - yz, 1.0 + xx - yy - zz, xy + yx, xz + zx
    elif yy >= zz:
        w, x, y, z = xz - zx, xy + yx, 1.0 - xx + yy - zz, yz + zy
    else:
        w, x, y, z = yx - xy, xz + zx, yz + zy, 1.0 - xx - yy + zz
    factor = 1.0 / math.sqrt(w * w + x * x + y * y + z * z)
    return w * factor, x * factor, y * factor, z * factor


@stage
def exponential(rotation: Vector) -> Quaternion:
    angle = length(rotation)
    x, y, z = scale(rotation, math.sin(0.5 * angle) / angle if angle > 0.0 else 0.5)
    return math.cos(0.5 * angle), x, y, z


@stage
def rotation_between(start: Quaternion, end: Quaternion) -> Vector:
    """The shortest rotation vector r, in the start's axes, with start · exp(r) = end."""
    if start == end:  # exactly zero, so that feedback leaves a replayed plan untouched
        return 0.0, 0.0, 0.0
    w, x, y, z = compose((start[0], -start[1], -start[2], -start[3]), end)
    sine = length((x, y, z))
    factor = 2.0 * math.atan2(sine, abs(w)) / sine if sine > 0.0 else 2.0
    return scale((x, y, z), factor if w >= 0.0 else -factor)


@stage
def exponential_jacobian(rotation: Vector) -> Matrix:
    """The right Jacobian J of exp: exp(r + δ) ≈ exp(r) · exp(J δ)."""
    square = dot(rotation, rotation)
    angle = math.sqrt(square)
    if angle < _SMALL_ANGLE:
        first = 0.5 - square / 24.0 + square * square / 720.0
        second = 1.0 / 6.0 - square / 120.0
    else:
        first = (1.0 - math.cos(angle)) / square
        second = (angle - math.sin(angle)) / (square * angle)
    return _cross_polynomial(rotation, -first, second)


@stage
def logarithm_jacobian(rotation: Vector) -> Matrix:
    """The inverse of `exponential_jacobian`."""
    square = dot(rotation, rotation)
    angle = math.sqrt(square)
    if angle < _SMALL_ANGLE:
        second = 1.0 / 12.0 + square / 720.0
    else:
        second = (1.0 - 0.5 * angle / math.tan(0.5 * angle)) / square
    return _cross_polynomial(rotation, 0.5, second)


@stage
def _cross_polynomial(r: Vector, first: float, second: float) -> Matrix:
    """I + first [r]× + second [r]×²."""
    x, y, z = cross(r, IDENTITY[0]), cross(r, IDENTITY[1]), cross(r, IDENTITY[2])
    return (
        add_scaled(add_scaled(IDENTITY[0], x, first), cross(r, x), second),
        add_scaled(add_scaled(IDENTITY[1], y, first), cross(r, y), second),
        add_scaled(add_scaled(IDENTITY[2], z, first), cross(r, z), second),
    )
