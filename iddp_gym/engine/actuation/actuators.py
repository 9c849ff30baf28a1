"""The force of each actuator along its transmission, and how its input changes it."""

from iddp_gym.compiled.jit import inline, stage
from iddp_gym.engine.actuation.activations import moved_activation
from iddp_gym.engine.actuation.transmissions import damped_moment
from iddp_gym.engine.data import Data
from iddp_gym.engine.model import Model
from iddp_gym.engine.regions import WITHIN, Regions, activation_slot, actuator_slot, clamp
from iddp_gym.support.types import Array, Record, Records


@inline
def drive_actuators(m: Model, states: Records, x: Array, u: Array, regions: Regions) -> None:
    for k in range(len(m.actuators)):
        motor, state = m.actuators[k], states[k]
        signal, state.input_by_control = u[k], 1.0
        if motor.activation >= 0:
            signal = _activation_input(m, motor.activation, x, u, regions, state)
        gain = motor.gain[0] + motor.gain[1] * state.length + motor.gain[2] * state.speed
        force = gain * signal + motor.bias[0] + motor.bias[1] * state.length
        force += motor.bias[2] * state.speed
        slot = actuator_slot(m, k)
        state.force = clamp(regions, slot, force, motor.force_range[0], motor.force_range[1])
        state.unclipped = regions.labels[slot] == WITHIN
        state.by_input = state.unclipped * gain
        state.by_length = state.unclipped * (motor.bias[1] + motor.gain[1] * signal)
        state.by_speed = state.unclipped * (motor.bias[2] + motor.gain[2] * signal)


@inline
def _activation_input(
    m: Model, i: int, x: Array, u: Array, regions: Regions, state: Record
) -> float:
    activation, signal, free = m.activations[i], x[len(x) - len(m.activations) + i], True
    if activation.early != 0.0:
        signal, slot = (
            moved_activation(activation, signal, u, activation.early),
            activation_slot(m, i),
        )
        signal = clamp(regions, slot, signal, activation.range[0], activation.range[1])
        free = regions.labels[slot] == WITHIN
    state.input_by_activation = free * (1.0 - activation.early * activation.decay)
    state.input_by_control = free * activation.early * activation.drive
    return signal


@inline
def add_input_derivatives(m: Model, k: int, state: Record, factor: float, out: Array) -> None:
    """out += factor ∂(actuator k's input)/∂(x, u)."""
    first = 2 * len(m.dofs)
    out[first + len(m.activations) + k] += factor * state.input_by_control
    if m.actuators[k].activation >= 0:
        out[first + m.actuators[k].activation] += factor * state.input_by_activation


@stage
def add_input_damping_derivatives(m: Model, d: Data, w: Array, h: float, out: Array) -> None:
    """out -= h ∂(D w)/∂(x, u), where the input sets an actuator's damping."""
    for k in range(len(m.actuators)):
        transmission, state, rate = m.transmissions[k], d.transmissions[k], 0.0
        if m.actuators[k].gain[2] != 0.0 and transmission.implicit and state.unclipped:
            for e in range(transmission.first, transmission.end):
                rate += damped_moment(m, d.dofs, d.moments, k, e) * w[m.entries[e].dof]
            for e in range(transmission.first, transmission.end):
                factor = (
                    h * m.actuators[k].gain[2] * rate * damped_moment(m, d.dofs, d.moments, k, e)
                )
                add_input_derivatives(m, k, state, factor, out[m.entries[e].dof])
