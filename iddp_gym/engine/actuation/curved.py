"""Transmissions whose moments change with the positions.

Spatial tendons, sites and cranks are measured by MuJoCo. Equalities are measured here: a coupling
of two lengths, and each row of a connect or a weld.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from iddp_gym.compiled.hooks import call_c
from iddp_gym.compiled.jit import inline, stage
from iddp_gym.compiled.linalg import fill
from iddp_gym.compiled.records import INDEX, REAL, record
from iddp_gym.compiled.rotations import from_matrix
from iddp_gym.compiled.vectors import (
    Matrix,
    Vector,
    add,
    add_scaled,
    apply,
    apply_transposed,
    cross,
    dot,
    load,
    load_matrix,
    multiply,
    scale,
    subtract,
    transpose,
)
from iddp_gym.engine.bodies.spatial import load6, velocity_at
from iddp_gym.engine.model import Model
from iddp_gym.engine.mujoco_calls import Simulator, pose_simulator
from iddp_gym.support.types import Array, Indices, Record, Records

BORROWING = record(transmission=INDEX, tendon=np.bool_, source=INDEX)
# length = first - polynomial(second - reference)
COUPLING = record(
    transmission=INDEX, first=INDEX, second=INDEX, reference=REAL, polynomial=(REAL, 5)
)
# Two frames that are held together, by three transmissions for their origins; for a weld, by three
# more for the vector part of the quaternion between them, times `torque_scale`.
JOIN = record(
    transmission=INDEX,
    rows=INDEX,
    links=(INDEX, 2),
    frames=(REAL, (2, 12)),  # each in its link: a position, then a rotation by columns
    torque_scale=REAL,
)


class SparseRows(NamedTuple):
    """Lengths and their moments, in MuJoCo's arrays."""

    lengths: Array
    values: Array
    counts: NDArray[np.int32]
    starts: NDArray[np.int32]
    columns: NDArray[np.int32]


class Curves(NamedTuple):
    borrowings: Records
    couplings: Records
    joins: Records
    simulator: Simulator
    stages: Indices  # the addresses of MuJoCo's stages after its kinematics
    tendons: SparseRows
    actuators: SparseRows
    dense: Array  # scratch for one row


@stage
def measure_curves(
    m: Model, e: Curves, x: Array, links: Records, dofs: Records, states: Records, moments: Array
) -> None:
    """After the links' velocities and the straight transmissions."""
    v = x[m.options[0].nq :]
    if len(e.borrowings):
        pose_simulator(e.simulator, x, m.mocap)
        for address in e.stages:
            call_c(address, (e.simulator.model, e.simulator.data))
    for borrowing in e.borrowings:
        rows, source = e.tendons if borrowing.tendon else e.actuators, borrowing.source
        fill(e.dense, 0.0)
        for i in range(rows.starts[source], rows.starts[source] + rows.counts[source]):
            e.dense[rows.columns[i]] = rows.values[i]
        _keep(m, borrowing.transmission, rows.lengths[source], e.dense, v, states, moments)
    for coupling in e.couplings:
        travel, value, slope = states[coupling.second].length - coupling.reference, 0.0, 0.0
        for power in range(4, -1, -1):
            value, slope = value * travel + coupling.polynomial[power], slope * travel + value
        fill(e.dense, 0.0)
        for t, factor in ((coupling.first, 1.0), (coupling.second, -slope)):
            for i in range(m.transmissions[t].first, m.transmissions[t].end):
                e.dense[m.entries[i].dof] += factor * moments[i]
        length = states[coupling.first].length - value
        _keep(m, coupling.transmission, length, e.dense, v, states, moments)
    for join in e.joins:
        _measure_join(m, join, v, links, dofs, states, moments)


@inline
def _keep(
    m: Model, t: int, length: float, dense: Array, v: Array, states: Records, moments: Array
) -> None:
    states[t].length, states[t].spread, states[t].speed = length, length, 0.0
    for i in range(m.transmissions[t].first, m.transmissions[t].end):
        moments[i] = dense[m.entries[i].dof]
        states[t].speed += moments[i] * v[m.entries[i].dof]


@inline
def _frame(link: Record, frame: Array) -> tuple[Vector, Matrix, Vector]:
    """Its origin, its axes, and the origin's acceleration when the joints do not accelerate."""
    rotation, velocity = load_matrix(link.rotation), load6(link.velocity)
    point = add(load(link.position), apply(rotation, load(frame)))
    turning = cross(velocity[0], velocity_at(velocity, point))
    drift = add(velocity_at(load6(link.drift), point), turning)
    return point, multiply(rotation, load_matrix(frame[3:])), drift


@stage
def _measure_join(
    m: Model, join: Record, v: Array, links: Records, dofs: Records, states: Records, moments: Array
) -> None:
    first, second = links[join.links[0]], links[join.links[1]]
    here, own_axes, own_drift = _frame(first, join.frames[0])
    there, axes, other_drift = _frame(second, join.frames[1])
    quaternion = from_matrix(multiply(transpose(axes), own_axes))
    real, vector = join.torque_scale * quaternion[0], scale(quaternion[1:], join.torque_scale)

    spin = subtract(load(first.velocity), load(second.velocity))
    spin_rate = subtract(load(first.drift), load(second.drift))
    spin_rate = subtract(spin_rate, cross(load(second.velocity), spin))
    turning = add_scaled(_turn(real, vector, axes, spin_rate), vector, -0.25 * dot(spin, spin))
    lengths, drifts = subtract(here, there) + vector, subtract(own_drift, other_drift) + turning
    square = 0.0
    for r in range(int(join.rows)):
        square += lengths[r] * lengths[r]
    for r in range(int(join.rows)):
        transmission, state = m.transmissions[join.transmission + r], states[join.transmission + r]
        state.length, state.drift, state.spread = lengths[r], drifts[r], math.sqrt(square)
        state.speed = 0.0
        for i in range(transmission.first, transmission.end):
            j = m.entries[i].dof
            axis = load6(dofs[j].axis)
            own, other = 1.0 * m.moves[join.links[0], j], 1.0 * m.moves[join.links[1], j]
            if r < 3:
                rate = add_scaled(
                    scale(velocity_at(axis, here), own), velocity_at(axis, there), -other
                )
            else:
                rate = _turn(real, vector, axes, scale(axis[0], own - other))
            moments[i] = rate[r % 3]
            state.speed += moments[i] * v[j]


@inline
def _turn(real: float, vector: Vector, axes: Matrix, spin: Vector) -> Vector:
    """The rate of a quaternion's vector part, for a spin in the world and the frame it is in."""
    local = apply_transposed(axes, spin)
    return scale(add_scaled(cross(local, vector), local, real), 0.5)
