"""Which constraints can carry force at an acceleration, their rows, and the forces in the world."""

import math

from iddp_gym.compiled.jit import inline, stage
from iddp_gym.compiled.rotations import load_quaternion, rotation_between
from iddp_gym.compiled.vectors import (
    ZERO,
    Matrix,
    add_scaled,
    apply,
    apply_transposed,
    cross,
    dot,
    length,
    load,
    load_at,
    reject,
    scale,
    store,
    store_at,
)
from iddp_gym.engine.bodies.rigid_bodies import sweep_response
from iddp_gym.engine.bodies.spatial import Spatial, add_scaled6, load6, velocity_at
from iddp_gym.engine.collision.closed_forms import find_tangent
from iddp_gym.engine.constraints.force_law import impedance
from iddp_gym.engine.data import Data
from iddp_gym.engine.model import BALL_LIMIT, DRY_FRICTION, LIMIT, SEGMENTS, Model
from iddp_gym.engine.regions import SEPARATE, Regions
from iddp_gym.support.types import Array, Record, Records


@stage
def measure_joint_constraints(m: Model, d: Data, x: Array) -> None:
    """The distances to the joints' limits. A ball's limit also has a normal: minus its axis."""
    for c in range(m.options[0].contacts, len(m.constraints)):
        limit, state = m.constraints[c], d.constraints[c]
        at = int(m.links[limit.first].qpos)
        if limit.kind == LIMIT:
            state.distance = limit.side * (x[at] - limit.bound)
        elif limit.kind == BALL_LIMIT:
            turn = rotation_between((1.0, 0.0, 0.0, 0.0), load_quaternion(x, at))
            angle = length(turn)
            state.distance = limit.bound - angle
            store(state.normal, scale(turn, -1.0 / angle) if angle > 0.0 else ZERO)


@stage
def admit(m: Model, d: Data, v: Array, a: Array, regions: Regions) -> bool:
    """Give rows to the constraints that can carry force at `a`; True if there are new ones.

    The rest carry exactly none there, so leaving them out changes nothing.
    """
    sweep_response(m.links, a, d.links, d.dofs)
    before = d.admitted[-1]
    for c in range(len(m.constraints)):
        if d.constraints[c].admitted:
            continue
        if regions.frozen:
            wanted = regions.labels[c] != SEPARATE
        else:
            regions.labels[c] = SEPARATE
            wanted = _may_push(m, d, c, v, a)
        if wanted:
            _build_rows(m, d, c, v, a)
            d.constraints[c].admitted = 1
            d.admitted[d.admitted[-1]] = c
            d.admitted[-1] += 1
    return bool(d.admitted[-1] > before)


@inline
def _may_push(m: Model, d: Data, c: int, v: Array, a: Array) -> bool:
    """False only if the residual lies in the dual of the friction cone."""
    constraint, state = m.constraints[c], d.constraints[c]
    violation = state.distance - constraint.margin
    if violation < 0.0 or constraint.kind == DRY_FRICTION:
        return True
    if not constraint.anticipates:
        return False
    residual = constraint.stiffness * constraint.impedance[0] * violation
    normal, j = load(state.normal), int(constraint.second)
    if constraint.kind == LIMIT:
        return bool(residual + constraint.side * (a[j] + constraint.damping * v[j]) < 0.0)
    if constraint.kind == BALL_LIMIT:
        rate = add_scaled(load_at(a, j), load_at(v, j), constraint.damping)
        return bool(residual + dot(normal, rate) < 0.0)
    first, second = m.shapes[constraint.first].link, m.shapes[constraint.second].link
    twist = add_scaled6(
        damped_twist(d.links[second], constraint.damping),
        damped_twist(d.links[first], constraint.damping),
        -1.0,
    )
    rate = velocity_at(twist, load(state.point))
    residual += dot(normal, rate)
    if constraint.rows > 3:
        residual -= constraint.turning_friction * length(twist[0])
    slip = scale(reject(rate, normal), constraint.sliding_friction)
    return bool(residual < 0.0 or residual * residual < dot(slip, slip))


@inline
def damped_twist(link: Record, damping: float) -> Spatial:
    """The link's twist at the joint speeds a + damping v."""
    return add_scaled6(load6(link.response), load6(link.velocity), damping)


@stage
def _build_rows(m: Model, d: Data, c: int, v: Array, a: Array) -> None:
    constraint, state = m.constraints[c], d.constraints[c]
    at, nv = constraint.row, len(v)
    violation = state.distance - constraint.margin
    state.impedance, state.impedance_slope = impedance(constraint, violation)
    unit = math.sqrt(state.impedance / (constraint.weight * (1.0 - state.impedance)))
    for i in range(constraint.rows):
        d.rows[at + i].scale = unit * constraint.row_scale[i]
        d.rows[at + i].change = 0.0

    # Entries that no joint can reach are never written, and stay zero.
    if constraint.kind <= SEGMENTS:
        find_tangent(constraint, d.shapes[constraint.second], state)
        frame, point = contact_frame(state), load(state.point)
        first, second = m.shapes[constraint.first].link, m.shapes[constraint.second].link
        for j in range(nv):
            if m.moves[second, j] != m.moves[first, j]:
                axis, sign = load6(d.dofs[j].axis), 1.0 if m.moves[second, j] else -1.0
                motion = scale(axis[0], sign), scale(velocity_at(axis, point), sign)
                store_rows(constraint, d.rows, frame, motion, d.jacobian, j)
    elif constraint.kind == BALL_LIMIT:
        for k in range(3):
            d.jacobian[at, constraint.second + k] = unit * state.normal[k]
    else:
        d.jacobian[at, constraint.second] = unit * constraint.side

    for row in range(at, at + constraint.rows):
        residual = 0.0
        for j in range(nv):
            residual += d.jacobian[row, j] * (a[j] + constraint.damping * v[j])
        d.rows[row].residual = residual
    d.rows[at].residual += unit * constraint.stiffness * state.impedance * violation


@inline
def contact_frame(state: Record) -> Matrix:
    normal, tangent = load(state.normal), load(state.tangent)
    return normal, tangent, cross(normal, tangent)


@inline
def store_rows(
    contact: Record, rows: Records, frame: Matrix, motion: Spatial, out: Array, column: int
) -> None:
    """Write a relative (spin, velocity of the contact point) as one column of scaled rows."""
    at = contact.row
    velocity = apply_transposed(frame, motion[1])
    out[at, column] = rows[at].scale * velocity[0]
    if contact.rows > 1:
        out[at + 1, column] = rows[at + 1].scale * velocity[1]
        out[at + 2, column] = rows[at + 2].scale * velocity[2]
    if contact.rows > 3:
        out[at + 3, column] = rows[at + 3].scale * dot(frame[0], motion[0])
    if contact.rows > 4:
        out[at + 4, column] = rows[at + 4].scale * dot(frame[1], motion[0])
        out[at + 5, column] = rows[at + 5].scale * dot(frame[2], motion[0])


@stage
def contact_load(contact: Record, state: Record, rows: Records) -> Spatial:
    """The torque about the contact point, and the force, on the second shape."""
    frame = contact_frame(state)
    force = _force(contact, rows, 0), _force(contact, rows, 1), _force(contact, rows, 2)
    torque = _force(contact, rows, 3), _force(contact, rows, 4), _force(contact, rows, 5)
    return apply(frame, torque), apply(frame, force)


@inline
def _force(contact: Record, rows: Records, k: int) -> float:
    if k >= contact.rows:
        return 0.0
    return rows[contact.row + k].scale * rows[contact.row + k].force


@stage
def add_reported_forces(m: Model, d: Data, share: float, out: Array) -> None:
    """out += share × (three numbers for each contact, then one for each joint's limits)."""
    for n in range(d.admitted[-1] if len(out) else 0):
        c = d.admitted[n]
        constraint = m.constraints[c]
        if constraint.kind <= SEGMENTS:
            force = contact_load(constraint, d.constraints[c], d.rows)[1]
            store_at(out, 3 * c, add_scaled(load_at(out, 3 * c), force, share))
        elif constraint.kind != DRY_FRICTION:
            for j in range(len(m.dofs)):
                torque = d.jacobian[constraint.row, j] * d.rows[constraint.row].force
                out[3 * m.options[0].contacts + j] += share * torque
