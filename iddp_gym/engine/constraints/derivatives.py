"""How the constraints' residuals and Jacobians change with the state, at fixed acceleration."""

from iddp_gym.compiled.jit import stage
from iddp_gym.compiled.rotations import logarithm_jacobian
from iddp_gym.compiled.vectors import (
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
    add_scaled6,
    cross_twist,
    cross_wrench,
    dot6,
    load6,
    velocity_at,
)
from iddp_gym.engine.collision.closed_forms import contact_motion
from iddp_gym.engine.constraints.rows import (
    contact_frame,
    contact_load,
    damped_twist,
    store_rows,
)
from iddp_gym.engine.data import Data
from iddp_gym.engine.model import BALL_LIMIT, SEGMENTS, Model
from iddp_gym.engine.regions import SEPARATE, Regions
from iddp_gym.support.types import Array


@stage
def differentiate_constraints(
    m: Model, d: Data, v: Array, a: Array, regions: Regions, out: Array
) -> None:
    """Fill `residual_sensitivity`, and add ∂(Jᵀ f)/∂q at fixed f to `out`.

    A change of the regulariser R acts like a change of the residual, and is counted as one.
    """
    nv = len(v)
    for n in range(d.admitted[-1]):
        c = d.admitted[n]
        if regions.labels[c] == SEPARATE:
            continue
        constraint, state = m.constraints[c], d.constraints[c]
        at = constraint.row
        for row in range(at, at + constraint.rows):
            for j in range(nv):
                d.residual_sensitivity[row, j] = 0.0
                d.residual_sensitivity[row, nv + j] = constraint.damping * d.jacobian[row, j]
        if constraint.kind <= SEGMENTS:
            _differentiate_contact(m, d, c, out)
        elif constraint.kind == BALL_LIMIT:
            _differentiate_ball_limit(m, d, c, v, a, out)

        # The first row of the Jacobian is the gradient of the distance.
        violation = state.distance - constraint.margin
        spring = constraint.stiffness * (state.impedance + state.impedance_slope * violation)
        hardening = state.impedance_slope / (state.impedance * (1.0 - state.impedance))
        for row in range(at, at + constraint.rows):
            rate = hardening * d.rows[row].residual / d.rows[at].scale
            rate += spring if row == at else 0.0
            if rate != 0.0 and constraint.stiffness != 0.0:
                for j in range(nv):
                    d.residual_sensitivity[row, j] += rate * d.jacobian[at, j]


@stage
def _differentiate_contact(m: Model, d: Data, c: int, out: Array) -> None:
    contact, state = m.constraints[c], d.constraints[c]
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
        point_rate, spin = contact_motion(
            contact,
            d.shapes[contact.first],
            d.shapes[contact.second],
            state,
            m.shapes[contact.second].radius,
            axis if moves_first else ZERO6,
            axis if moves_second else ZERO6,
        )

        # Joint k turns the part of the twist that it and the joints beyond it make.
        base = damped_twist(d.links[m.links[m.dofs[k].link].parent], contact.damping)
        beyond = add_scaled6(
            second_twist if moves_second else base, first_twist if moves_first else base, -1.0
        )
        twist_rate = cross_twist(axis, beyond)
        linear = add(velocity_at(twist_rate, point), cross(twist[0], point_rate))
        motion = subtract(twist_rate[0], cross(spin, twist[0])), subtract(linear, cross(spin, rate))
        store_rows(contact, d.rows, frame, motion, d.residual_sensitivity, k)

        force_rate = cross(spin, force)
        lever = add(cross(point_rate, force), cross(point, force_rate))
        wrench_rate = add(cross(spin, torque), lever), force_rate
        carried_rate = add_scaled6(wrench_rate, cross_wrench(axis, wrench), -1.0)
        for j in range(len(m.dofs)):
            if m.moves[second, j] != m.moves[first, j]:
                seen = carried_rate if m.moves[m.dofs[j].link, k] else wrench_rate
                change = dot6(load6(d.dofs[j].axis), seen)
                out[j, k] += change if m.moves[second, j] else -change


@stage
def _differentiate_ball_limit(m: Model, d: Data, c: int, v: Array, a: Array, out: Array) -> None:
    limit, state = m.constraints[c], d.constraints[c]
    row, at = d.rows[limit.row], int(limit.second)
    normal, angle = load(state.normal), limit.bound - state.distance
    columns = logarithm_jacobian(scale(normal, -angle))
    rate = add_scaled(load_at(a, at), load_at(v, at), limit.damping)
    for k in range(3):
        turning = scale(reject(columns[k], normal), -row.scale / max(angle, 1e-12))
        d.residual_sensitivity[limit.row, at + k] = dot(turning, rate)
        for j in range(3):
            out[at + j, at + k] += turning[j] * row.force
