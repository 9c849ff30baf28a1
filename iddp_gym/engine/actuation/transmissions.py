"""Lengths and speeds along transmissions, and the damping that they give the joints."""

from iddp_gym.compiled.jit import inline, stage
from iddp_gym.engine.model import Model
from iddp_gym.support.types import Array, Records


@stage
def measure_transmissions(
    transmissions: Records, entries: Records, x: Array, v: Array, states: Records
) -> None:
    """The straight ones' lengths and speeds. None has a force yet."""
    for t in range(len(transmissions)):
        length = speed = 0.0
        for e in range(transmissions[t].first, transmissions[t].end):
            entry = entries[e]
            length += entry.moment * x[entry.qpos]
            speed += entry.moment * v[entry.dof]
        state = states[t]
        state.length, state.speed = length, speed
        state.force = state.by_length = state.by_speed = 0.0


@inline
def acting_moment(m: Model, dofs: Records, moments: Array, t: int, e: int) -> float:
    """Entry e's moment, or zero if its joint can take no more from its actuators."""
    return 0.0 if m.transmissions[t].actuated and dofs[m.entries[e].dof].saturated else moments[e]


@inline
def damped_moment(m: Model, dofs: Records, moments: Array, t: int, e: int) -> float:
    """The same for MuJoCo's implicit damping, which heeds that only on a joint's own actuators."""
    return acting_moment(m, dofs, moments, t, e) if m.transmissions[t].on_joint else moments[e]


@stage
def add_transmission_damping(
    m: Model, dofs: Records, states: Records, moments: Array, factor: float, out: Array
) -> None:
    """out -= factor ∂force/∂v, over the transmissions that an integrator can take implicitly."""
    for t in range(m.options[0].driven):
        transmission = m.transmissions[t]
        if transmission.implicit and states[t].by_speed != 0.0:
            for e in range(transmission.first, transmission.end):
                weight = factor * states[t].by_speed * damped_moment(m, dofs, moments, t, e)
                for other in range(transmission.first, transmission.end):
                    moment = damped_moment(m, dofs, moments, t, other)
                    out[m.entries[e].dof, m.entries[other].dof] -= weight * moment
