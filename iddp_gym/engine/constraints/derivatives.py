"""How the constraints' residuals and Jacobians change with the state, at fixed acceleration."""

from iddp_gym.compiled.jit import inline, stage
from iddp_gym.compiled.rotations import logarithm_jacobian
from iddp_gym.compiled.vectors import (
    Vector,
    add,
    add_scaled,
    cross,
    dot,
    load,
    load_at,
    reject,
    scale,
    subtract,
)
from iddp_gym.engine.bodies.spatial import (
    ZERO6,
    Spatial,
    add_scaled6,
    cross_twist,
    cross_wrench,
    dot6,
    load6,
    velocity_at,
)
from iddp_gym.engine.collision.broad_phase import damped_twist, sight
from iddp_gym.engine.collision.closed_forms import contact_motion, frame_spin
from iddp_gym.engine.constraints.rows import (
    contact_frame,
    contact_load,
    store_rows,
)
from iddp_gym.engine.data import Data
from iddp_gym.engine.hooks import DIFFERENTIATE, call_colliders
from iddp_gym.engine.model import BALL_LIMIT, COLLIDER, Model
from iddp_gym.engine.regions import SEPARATE, Regions
from iddp_gym.support.types import Array, Record


@stage
def differentiate_constraints(
    m: Model, d: Data, x: Array, a: Array, regions: Regions, out: Array
) -> None:
    """Fill `residual_sensitivity`, and add ∂(Jᵀ f)/∂q at fixed f to `out`.

    A change of the regulariser R acts like a change of the residual, and is counted as one. The
    hook for mechanisms adds how curved transmissions change.
    """
    nv, measured = len(a), -1
    v, slopes = x[m.options[0].nq :], d.direction  # the latter: the gradient of the distance
    for n in range(d.pool[0].size):
        state = d.constraints[n]
        if regions.labels[state.slot] == SEPARATE:
            continue
        constraint, at = m.constraints[state.candidate], state.row
        for row in range(at, at + constraint.rows):
            for j in range(nv):
                d.residual_sensitivity[row, j] = 0.0
                d.residual_sensitivity[row, nv + j] = constraint.damping * d.jacobian[row, j]
        for j in range(nv):
            slopes[j] = d.jacobian[at, j] / d.rows[at].scale
        if constraint.kind == COLLIDER and measured != state.candidate:
            measured = int(state.candidate)
            call_colliders(
                d.pool[0].colliders, (DIFFERENTIATE, measured, n, x, sight(m, constraint))
            )
        if constraint.kind <= COLLIDER:
            _differentiate_contact(m, d, state, slopes, out)
        elif constraint.kind == BALL_LIMIT:
            _differentiate_ball_limit(m, d, state, v, a, out)
        elif m.transmissions[constraint.first].curved:
            continue

        for row in range(at, at + constraint.rows):
            rate = state.hardening * d.rows[row].residual
            rate += d.rows[at].scale * (state.spring + state.stiffening) if row == at else 0.0
            if rate != 0.0 and constraint.stiffness != 0.0:
                for j in range(nv):
                    d.residual_sensitivity[row, j] += rate * slopes[j]


@stage
def _differentiate_contact(m: Model, d: Data, state: Record, slopes: Array, out: Array) -> None:
    contact = m.constraints[state.candidate]
    first, second = m.shapes[contact.first].link, m.shapes[contact.second].link
    frame, point = contact_frame(state), load(state.point)
    torque, force = contact_load(contact, state, d.rows)
    wrench = add(torque, cross(point, force)), force
    first_twist = damped_twist(d.links[first], contact.damping)
    second_twist = damped_twist(d.links[second], contact.damping)
    twist = add_scaled6(second_twist, first_twist, -1.0)
    rate = velocity_at(twist, point)

    for k in range(len(m.dofs)):
        moves_first, moves_second = m.moves[first, k], m.moves[second, k]
        if not (moves_first or moves_second):
            continue
        axis = load6(d.dofs[k].axis)
        point_rate, spin, slopes[k] = contact_rates(m, d, state, k)

        # Joint k turns the part of the twist that it and the joints beyond it make.
        base = damped_twist(d.links[m.links[m.dofs[k].link].parent], contact.damping)
        beyond = add_scaled6(
            second_twist if moves_second else base, first_twist if moves_first else base, -1.0
        )
        twist_rate = cross_twist(axis, beyond)
        linear = add(velocity_at(twist_rate, point), cross(twist[0], point_rate))
        motion = subtract(twist_rate[0], cross(spin, twist[0])), subtract(linear, cross(spin, rate))
        store_rows(contact, state.row, d.rows, frame, motion, d.residual_sensitivity, k)

        force_rate = cross(spin, force)
        lever = add(cross(point_rate, force), cross(point, force_rate))
        wrench_rate = add(cross(spin, torque), lever), force_rate
        carried_rate = add_scaled6(wrench_rate, cross_wrench(axis, wrench), -1.0)
        for j in range(len(m.dofs)):
            if m.moves[second, j] != m.moves[first, j]:
                seen = carried_rate if m.moves[m.dofs[j].link, k] else wrench_rate
                change = dot6(load6(d.dofs[j].axis), seen)
                out[j, k] += change if m.moves[second, j] else -change


@inline
def contact_rates(m: Model, d: Data, state: Record, k: int) -> tuple[Vector, Vector, float]:
    """How position k moves a contact's point, turns its frame and changes its distance."""
    contact, axis = m.constraints[state.candidate], load6(d.dofs[k].axis)
    first, second = d.shapes[contact.first], d.shapes[contact.second]
    first_motion = axis if m.moves[m.shapes[contact.first].link, k] else ZERO6
    second_motion = axis if m.moves[m.shapes[contact.second].link, k] else ZERO6
    if contact.kind == COLLIDER:
        rates = _collider_motion(second, state, first_motion, second_motion)
    else:
        radius = m.shapes[contact.second].radius
        rates = contact_motion(contact, first, second, state, radius, first_motion, second_motion)
    return rates[0], frame_spin(contact, second, state, rates[1], second_motion[0]), rates[2]


@inline
def _collider_motion(
    second: Record, state: Record, first_motion: Spatial, second_motion: Spatial
) -> tuple[Vector, Vector, float]:
    """The first shape carries the contact, and the second's relative motion changes it."""
    relative = add_scaled6(second_motion, first_motion, -1.0)
    twist = relative[0] + velocity_at(relative, load(second.centre))
    point_rate = velocity_at(first_motion, load(state.point))
    normal_rate, distance_rate = cross(first_motion[0], load(state.normal)), 0.0
    for i in range(6):
        point_rate = add_scaled(point_rate, load_at(state.rates, 7 * i), twist[i])
        normal_rate = add_scaled(normal_rate, load_at(state.rates, 7 * i + 3), twist[i])
        distance_rate += state.rates[7 * i + 6] * twist[i]
    return point_rate, normal_rate, distance_rate


@stage
def _differentiate_ball_limit(
    m: Model, d: Data, state: Record, v: Array, a: Array, out: Array
) -> None:
    limit = m.constraints[state.candidate]
    row, at = d.rows[state.row], int(m.links[limit.first].first_dof)
    normal, angle = load(state.normal), limit.bound - state.distance
    columns = logarithm_jacobian(scale(normal, -angle))
    rate = add_scaled(load_at(a, at), load_at(v, at), limit.damping)
    for k in range(3):
        turning = scale(reject(columns[k], normal), -row.scale / max(angle, 1e-12))
        d.residual_sensitivity[state.row, at + k] = dot(turning, rate)
        for j in range(3):
            out[at + j, at + k] += turning[j] * row.force
