"""Which smooth piece of the dynamics a state lies in.

A state's regions are integers: the size of the pool; one for each degree of freedom's actuation;
one for each actuator's force; two for each activation; and for each constraint in the pool, its
region and a key that says which it is.

The engine writes them as it goes; given frozen regions it obeys them instead, which extends
that smooth piece past its edges so that derivatives can be differenced safely.
"""

from typing import NamedTuple

from iddp_gym.compiled.jit import inline
from iddp_gym.engine.model import Model
from iddp_gym.support.types import Indices

# A cone's regions. A pyramid's region has one bit for each edge that pushes.
SEPARATE, STICK, SLIP = range(3)
# A clamp's regions. None is SEPARATE, because dry friction always acts.
BELOW, WITHIN, ABOVE = range(1, 4)


class Regions(NamedTuple):
    labels: Indices
    frozen: bool


POOL_SIZE, FIRST_DOF_SLOT = range(2)


@inline
def actuator_slot(m: Model, k: int) -> int:
    return FIRST_DOF_SLOT + len(m.dofs) + k


@inline
def activation_slot(m: Model, i: int) -> int:
    """That of its early value; the next is that of its value at the end of the step."""
    return actuator_slot(m, len(m.actuators)) + 2 * i


@inline
def constraint_slot(m: Model, n: int) -> int:
    """That of its region; the next holds its key."""
    return activation_slot(m, len(m.activations)) + 2 * n


@inline
def settle(regions: Regions, slot: int, found: int) -> int:
    """The region to use, given the one that the state is found in."""
    if not regions.frozen:
        regions.labels[slot] = found
    return regions.labels[slot]


@inline
def clamp(regions: Regions, slot: int, value: float, lower: float, upper: float) -> float:
    region = settle(regions, slot, BELOW if value < lower else ABOVE if value > upper else WITHIN)
    return lower if region == BELOW else upper if region == ABOVE else value
