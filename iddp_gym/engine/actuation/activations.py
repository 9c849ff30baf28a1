"""Actuators' activations: the last entries of the state, each with a linear rate of its own."""

from iddp_gym.compiled.jit import inline
from iddp_gym.engine.model import END_OF_STEP, Model
from iddp_gym.engine.regions import WITHIN, Regions, activation_slot, clamp
from iddp_gym.support.types import Array, Record


@inline
def moved_activation(activation: Record, value: float, u: Array, time: float) -> float:
    return value + time * (activation.drive * u[activation.actuator] - activation.decay * value)


@inline
def advance_activations(m: Model, x: Array, u: Array, s: int, regions: Regions, out: Array) -> None:
    """Move them to stage s, or to the end of the step, where they are clipped. `out` may be x."""
    for i in range(len(m.activations)):
        activation, at = m.activations[i], len(x) - len(m.activations) + i
        out[at] = moved_activation(activation, x[at], u, activation.times[s])
        if s == END_OF_STEP:
            slot = activation_slot(m, i) + 1
            out[at] = clamp(regions, slot, out[at], activation.range[0], activation.range[1])


@inline
def advance_activation_sensitivity(m: Model, s: int, regions: Regions, of_x: Array) -> None:
    """The same for their rows of a sensitivity, in place, after `advance_activations`."""
    for i in range(len(m.activations)):
        activation, row = m.activations[i], of_x[len(of_x) - len(m.activations) + i]
        free = s != END_OF_STEP or regions.labels[activation_slot(m, i) + 1] == WITHIN
        for j in range(len(row)):
            row[j] *= free * (1.0 - activation.times[s] * activation.decay)
        row[len(of_x) + activation.actuator] += free * activation.times[s] * activation.drive
