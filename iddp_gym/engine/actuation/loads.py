"""Loads on single bodies: gravity compensation, and the two fluid models of MuJoCo's manual.

Each is a law in the body's own frame. Its rate along a joint is a central difference of that law.
"""

import math

from iddp_gym.compiled.jit import inline, stage
from iddp_gym.compiled.records import INDEX, REAL, record
from iddp_gym.compiled.vectors import (
    ZERO,
    Vector,
    add,
    add_scaled,
    apply,
    apply_transposed,
    cross,
    dot,
    length,
    load,
    load_matrix,
    multiply,
    scale,
    subtract,
)
from iddp_gym.engine.bodies.spatial import (
    Spatial,
    add6,
    add_scaled6,
    cross_twist,
    cross_wrench,
    dot6,
    load6,
    velocity_at,
)
from iddp_gym.engine.model import Model
from iddp_gym.support.types import Array, Record, Records

LIFT, BOX_DRAG, ELLIPSOID_DRAG = range(3)
LOAD = record(
    kind=INDEX,
    link=INDEX,
    frame=(REAL, 12),  # in the link: a position, then a rotation by columns
    field=(REAL, 3),  # in the world: the lifting force, or the wind
    viscous=(REAL, 2),  # torque for each unit of spin, and force for each unit of speed
    drag=(REAL, 6),  # the same for their squares, along each axis; an ellipsoid uses the torques
    faces=(
        REAL,
        3,
    ),  # this and the rest are an ellipsoid's: the squared products of its semi-axes in pairs
    blunt=REAL,  # drag for each unit of projected area, beyond `slender`
    slender=REAL,
    kutta=REAL,
    magnus=REAL,
    added=(REAL, 6),  # inertia and mass
)
_STEP = 2.0**-17


@inline
def _times(a: Vector, b: Vector) -> Vector:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2]


@inline
def _signed_squares(a: Vector) -> Vector:
    return a[0] * abs(a[0]), a[1] * abs(a[1]), a[2] * abs(a[2])


@stage
def _wrench(body: Record, link: Record, twist: Spatial, field: Vector) -> Spatial:
    rotation = load_matrix(link.rotation)
    point = add(load(link.position), apply(rotation, load(body.frame)))
    if body.kind == LIFT:
        return cross(point, field), field
    axes = multiply(rotation, load_matrix(body.frame[3:]))
    spin = apply_transposed(axes, twist[0])
    speed = apply_transposed(axes, subtract(velocity_at(twist, point), field))
    turning, moving = load6(body.drag)
    if body.kind == BOX_DRAG:
        torque = scale(_times(turning, _signed_squares(spin)), -1.0)
        force = scale(_times(moving, _signed_squares(speed)), -1.0)
    else:
        torque, force = _on_ellipsoid(body, spin, speed)
    force = apply(axes, add_scaled(force, speed, -body.viscous[1]))
    torque = apply(axes, add_scaled(torque, spin, -body.viscous[0]))
    return add(torque, cross(point, force)), force


@inline
def _on_ellipsoid(body: Record, spin: Vector, speed: Vector) -> Spatial:
    inertia, mass = load6(body.added)
    momentum = _times(mass, speed)
    torque = add(cross(momentum, speed), cross(_times(inertia, spin), spin))
    torque = add_scaled(torque, spin, -length(_times(load(body.drag), spin)))
    force = add_scaled(cross(momentum, spin), cross(spin, speed), body.magnus)
    normal = _times(load(body.faces), speed)
    facing, square, pace = dot(normal, speed), dot(normal, normal), length(speed)
    # MuJoCo's floors, which a small or slow body reaches.
    area = math.pi * math.sqrt(square / max(facing, 1e-15))
    lift = body.kutta * area * facing / max(pace * square, 1e-15)
    force = add_scaled(force, cross(cross(normal, speed), speed), lift)
    return torque, add_scaled(force, speed, -pace * (body.slender + body.blunt * area))


@stage
def _wrench_rate(body: Record, link: Record, of_twist: Spatial, of_field: Vector) -> Spatial:
    twist, field, rate = load6(link.velocity), load(body.field), (ZERO, ZERO)
    for step in (_STEP, -_STEP):
        moved = add_scaled6(twist, of_twist, step), add_scaled(field, of_field, step)
        rate = add_scaled6(rate, _wrench(body, link, moved[0], moved[1]), 0.5 / step)
    return rate


@stage
def add_loads(
    m: Model, loads: Records, actuated: Array, links: Records, dofs: Records, force: Array
) -> None:
    """On the degrees of freedom that are `actuated`, a lift counts among the actuators."""
    for body in loads:
        link = links[body.link]
        wrench = _wrench(body, link, load6(link.velocity), load(body.field))
        for j in range(len(dofs)):
            if m.moves[body.link, j]:
                torque = dot6(load6(dofs[j].axis), wrench)
                if body.kind == LIFT and actuated[j]:
                    dofs[j].actuation += torque
                else:
                    force[j] += torque


@stage
def add_load_derivatives(
    m: Model, loads: Records, actuated: Array, links: Records, dofs: Records, out: Array
) -> None:
    """out += ∂force/∂(q, v)."""
    nv = len(dofs)
    for body in loads:
        link, field = links[body.link], load(body.field)
        wrench = _wrench(body, link, load6(link.velocity), field)
        for k in range(nv):
            if not m.moves[body.link, k]:
                continue
            # As the body sees it, joint k turns the field and the motion of what lies before k.
            axis, before = load6(dofs[k].axis), links[m.links[m.dofs[k].link].parent]
            of_twist = cross_twist(load6(before.velocity), axis)
            seen = _wrench_rate(body, link, of_twist, cross(field, axis[0]))
            by_speed = _wrench_rate(body, link, axis, ZERO)
            in_world = add6(seen, cross_wrench(axis, wrench))
            for j in range(nv):
                held = body.kind == LIFT and actuated[j] and dofs[j].saturated
                if m.moves[body.link, j] and not held:
                    other = load6(dofs[j].axis)
                    out[j, k] += dot6(other, seen if m.moves[m.dofs[j].link, k] else in_world)
                    out[j, nv + k] += dot6(other, by_speed)


@stage
def add_drag(m: Model, loads: Records, links: Records, dofs: Records, out: Array) -> None:
    """out -= ∂force/∂v; made symmetric where the integrator leaves out gyroscopic forces."""
    for body in loads:
        for k in range(len(dofs) if body.kind != LIFT else 0):
            if m.moves[body.link, k]:
                rate = _wrench_rate(body, links[body.link], load6(dofs[k].axis), ZERO)
                mirrored = 0.0 if m.dofs[k].gyroscopic else 0.5
                for j in range(len(dofs)):
                    if m.moves[body.link, j]:
                        slope = dot6(load6(dofs[j].axis), rate)
                        out[j, k] -= (1.0 - mirrored) * slope
                        out[k, j] -= mirrored * slope
