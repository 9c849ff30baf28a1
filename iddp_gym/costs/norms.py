"""How residuals become a cost and its Gauss-Newton derivatives.

In these kernels an array with one row holds for every step.
"""

import math
from dataclasses import dataclass

from iddp_gym.compiled.jit import inline, kernel
from iddp_gym.support import checks
from iddp_gym.support.types import Array, Indices


@dataclass(frozen=True)
class SmoothAbs:
    """Charges √(r² + width²) - width in place of r²: quadratic near zero, linear beyond `width`."""

    width: float = 0.1

    def __post_init__(self) -> None:
        checks.positive("width", self.width)


@inline
def _norm(residual: float, width: float) -> tuple[float, float, float]:
    """The value, slope and curvature. A width of zero stands for the square."""
    if width == 0.0:
        return residual * residual, 2.0 * residual, 2.0
    root = math.sqrt(residual * residual + width * width)
    return residual * residual / (root + width), residual / root, width * width / root**3


@kernel
def add_costs(residuals: Array, weights: Array, width: float, costs: Array) -> None:
    for k in range(len(residuals)):
        weight, total = weights[min(k, len(weights) - 1)], 0.0
        for i in range(residuals.shape[1]):
            total += weight[i] * _norm(residuals[k, i], width)[0]
        costs[k] += total


@kernel
def add_derivatives(
    residuals: Array,
    jacobians: Array,
    columns: Indices,
    weights: Array,
    width: float,
    gradients: Array,
    hessians: Array,
) -> None:
    """`columns` places the Jacobians' columns in z. The residuals become the cost's slopes."""
    for k in range(len(residuals)):
        weight, jacobian = weights[min(k, len(weights) - 1)], jacobians[min(k, len(jacobians) - 1)]
        for i in range(residuals.shape[1]):
            _, slope, curvature = _norm(residuals[k, i], width)
            residuals[k, i] = weight[i] * slope
            for a in range(len(columns) if weight[i] != 0.0 else 0):
                if jacobian[i, a] != 0.0:
                    gradients[k, columns[a]] += weight[i] * slope * jacobian[i, a]
                    scaled = weight[i] * curvature * jacobian[i, a]
                    for b in range(len(columns)):
                        hessians[k, columns[a], columns[b]] += scaled * jacobian[i, b]


@kernel
def add_diagonal_derivatives(
    residuals: Array,
    columns: Indices,
    weights: Array,
    width: float,
    gradients: Array,
    hessians: Array,
) -> None:
    """`add_derivatives` for a Jacobian that is the identity."""
    for k in range(len(residuals)):
        weight = weights[min(k, len(weights) - 1)]
        for i in range(len(columns)):
            _, slope, curvature = _norm(residuals[k, i], width)
            gradients[k, columns[i]] += weight[i] * slope
            hessians[k, columns[i], columns[i]] += weight[i] * curvature
