"""The force law with its corners rounded, so that a contact pushes a little from afar.

Each max(0, z) becomes (z + √(z² + 4κ²)) / 2, less its value far out in the tail, where it ends. The
width κ is the push of a contact that is just touching. The force is still the gradient of a convex
function, so the inverse dynamics keeps its closed form.
"""

import math

from iddp_gym.compiled.jit import inline, stage
from iddp_gym.engine.model import INTERVAL, PYRAMID
from iddp_gym.support.types import Record, Records

# The tail ends where the true law would need a pull of this many widths.
_TAIL = 300.0
_CUT = 0.5 * (math.sqrt(_TAIL * _TAIL + 4.0) - _TAIL)


@inline
def smoothed_reach(constraint: Record, width: float) -> float:
    """The residual y beyond which the smoothed force is zero."""
    share = constraint.impedance[1]
    return _TAIL * width * constraint.lever * constraint.weight * (1.0 - share) / share


@inline
def fading(constraint: Record, width: float) -> float:
    """MuJoCo's law has no force across a gap r. This × r², added to y, restores that as κ → 0."""
    return (constraint.stiffness * constraint.impedance[1]) ** 2 / smoothed_reach(constraint, width)


@inline
def _ramp(z: float, width: float, cut: float) -> tuple[float, float]:
    """The value and the slope."""
    root = math.sqrt(z * z + 4.0 * width * width)
    value = 0.5 * (z + root) if z > 0.0 else 2.0 * width * width / (root - z)
    return (value - cut * width, value / root) if value > cut * width else (0.0, 0.0)


@stage
def project_smoothly(constraint: Record, rows: Records, at: int, width: float) -> None:
    """Turn minus the residuals, which the forces hold, into forces; and set their Jacobian."""
    row, size = rows[at], constraint.rows
    width *= constraint.lever / row.scale
    if constraint.force_set == INTERVAL:
        bound = constraint.bound / row.scale
        above, above_slope = _ramp(row.force + bound, min(width, bound), 0.0)
        below, below_slope = _ramp(row.force - bound, min(width, bound), 0.0)
        row.force, row.slope[0] = above - below - bound, above_slope - below_slope
    elif size == 1:
        row.force, row.slope[0] = _ramp(row.force, width, _CUT)
    elif constraint.force_set == PYRAMID:
        normal, width = row.force, width / (2 * (size - 1))
        row.force = 0.0
        for i in range(1, size):
            other = rows[at + i]
            plus, plus_slope = _ramp(normal + other.force, width, _CUT)
            minus, minus_slope = _ramp(normal - other.force, width, _CUT)
            row.force, other.force = row.force + plus + minus, plus - minus
            other.slope[i] = plus_slope + minus_slope
            row.slope[0] += other.slope[i]
            row.slope[i] = other.slope[0] = plus_slope - minus_slope
    else:
        _round_cone(rows, at, size, constraint.slope, width)


@inline
def _round_cone(rows: Records, at: int, size: int, slope: float, width: float) -> None:
    """Ramps along the cone's edge and across it. Widths in the ratio `slope` meet on its axis."""
    row, square = rows[at], 0.0
    for i in range(1, size):
        square += rows[at + i].force * rows[at + i].force
    tangent, share = math.sqrt(square), 1.0 / (1.0 + slope * slope)
    along, along_slope = _ramp(row.force + slope * tangent, width, _CUT)
    across, across_slope = _ramp(slope * row.force - tangent, slope * width, _CUT)
    radial = share * (slope * slope * along_slope + across_slope)
    on_axis = tangent <= 1e-8 * (abs(row.force) + width)
    reciprocal = 0.0 if on_axis else 1.0 / tangent
    shrink = radial if on_axis else share * (slope * along - across) * reciprocal
    row.force = share * (along + slope * across)
    row.slope[0] = share * (along_slope + slope * slope * across_slope)
    for i in range(1, size):
        other = rows[at + i]
        direction = other.force * reciprocal
        row.slope[i] = other.slope[0] = share * slope * (along_slope - across_slope) * direction
        for j in range(1, size):
            other.slope[j] = (radial - shrink) * direction * rows[at + j].force * reciprocal
        other.slope[i] += shrink
    for i in range(1, size):
        rows[at + i].force *= shrink
