"""How bold the next step is: its regularisation, and the length that its line search starts at.

The rules take a `Pace` in Python, and a record of the same fields in a kernel.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from iddp_gym.compiled.jit import inline, stage
from iddp_gym.compiled.records import REAL, record

# Regularisation is counted in units of the cost's own curvature in the controls.
_LEAST_REGULARIZATION, _MOST_REGULARIZATION = 1e-3, 1e12
_FACTOR = 4.0  # by which it eases after a long step, and grows after a short one
_LONG_STEP, _SHORT_STEP, _SHORTEST_STEP = 0.5, 0.2, 2.0**-9
_GROWTH = 4.0  # the most by which a line search starts beyond the last step

PACE = record(regularization=REAL, reach=REAL, unit=REAL)


@dataclass
class Pace:
    regularization: float = 0.0
    reach: float = 1.0
    unit: float = 1.0  # of regularisation


@inline
def least_regularization(pace: Pace) -> float:
    """Above none."""
    return _LEAST_REGULARIZATION * pace.unit


@inline
def shorter(pace: Pace, length: float) -> float:
    """The length to try next, or 0. One that fails twice is far off, so they then fall faster."""
    length /= 2.0 if length == pace.reach else 4.0
    return length if length >= _SHORTEST_STEP else 0.0


@inline
def least_definite(
    solve: Callable[[Any, float], bool], model: Any, pace: Pace, regularization: float
) -> tuple[bool, float]:
    """Solve with this regularisation, or with as much more as is needed; whether any would do."""
    while not solve(model, regularization):
        if not regularization < _MOST_REGULARIZATION * pace.unit:
            return False, regularization
        regularization = max(_FACTOR * regularization, least_regularization(pace))
    return True, regularization


@stage
def adapt(pace: Pace, length: float, promising: float) -> None:
    """After a step of this length, 0 for none, along which `promising` looked the best."""
    if length == 0.0:
        pace.regularization, pace.reach = max(100.0 * pace.regularization, pace.unit), 1.0
        return
    # Twice that, since a kink makes the cost look more curved than it is.
    reach = min(max(2.0 * promising, length), _GROWTH * length, 1.0)
    pace.reach = 0.5 ** round(-np.log2(reach))
    if length >= _LONG_STEP:
        eased = pace.regularization / _FACTOR
        pace.regularization = eased if eased >= least_regularization(pace) else 0.0
    elif length < _SHORT_STEP:
        pace.regularization = max(_FACTOR * pace.regularization, least_regularization(pace))


@inline
def promising_length(slope: float, curvature: float, length: float, gain: float) -> float:
    """Where the cost is least, by the curvature that a step showed against the model's."""
    shown = (-length * slope - gain) / length**2
    return curvature / shown if min(shown, curvature) > 0.0 else math.inf
