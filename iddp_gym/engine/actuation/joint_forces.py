"""The forces on joints from their own dampers and springs, and through transmissions."""

from iddp_gym.compiled.jit import inline, stage
from iddp_gym.compiled.rotations import load_quaternion, logarithm_jacobian, rotation_between
from iddp_gym.compiled.vectors import Vector
from iddp_gym.engine.actuation.actuators import add_input_derivatives, drive_actuators
from iddp_gym.engine.actuation.transmissions import acting_moment
from iddp_gym.engine.data import Data
from iddp_gym.engine.model import BALL, Model
from iddp_gym.engine.regions import FIRST_DOF_SLOT, WITHIN, Regions, clamp
from iddp_gym.support.types import Array, Record


@stage
def add_joint_forces(m: Model, d: Data, x: Array, u: Array, regions: Regions) -> None:
    nq = m.options[0].nq
    drive_actuators(m, d.transmissions, x, u, regions)
    for t in range(m.options[0].driven):
        transmission, force = m.transmissions[t], d.transmissions[t].force
        for e in range(transmission.first, transmission.end):
            if transmission.actuated:
                d.dofs[m.entries[e].dof].actuation += d.moments[e] * force
            else:
                d.smooth_force[m.entries[e].dof] += d.moments[e] * force
    for j in range(len(m.dofs)):
        lower, upper = m.dofs[j].force_range[0], m.dofs[j].force_range[1]
        actuation = clamp(regions, FIRST_DOF_SLOT + j, d.dofs[j].actuation, lower, upper)
        d.dofs[j].saturated = regions.labels[FIRST_DOF_SLOT + j] != WITHIN
        d.smooth_force[j] += actuation - m.dofs[j].damping * x[nq + j]
    for i in range(1, len(m.links)):
        link = m.links[i]
        if link.stiffness != 0.0 and link.joint == BALL:
            twist = _ball_spring_twist(link, x)
            for k in range(3):
                d.smooth_force[link.first_dof + k] -= link.stiffness * twist[k]
        else:
            d.smooth_force[link.first_dof] -= link.stiffness * (x[link.qpos] - link.rest[0])


@stage
def add_joint_force_derivatives(m: Model, d: Data, x: Array, out: Array) -> None:
    """out += ∂force/∂(x, u), but for how curved transmissions change with the positions."""
    nv = len(m.dofs)
    for t in range(m.options[0].driven):
        transmission, state = m.transmissions[t], d.transmissions[t]
        by_length = 0.0 if transmission.curved else state.by_length
        for e in range(transmission.first, transmission.end):
            j, moment = m.entries[e].dof, acting_moment(m, d.dofs, d.moments, t, e)
            for other in range(transmission.first, transmission.end):
                k = m.entries[other].dof
                out[j, k] += moment * by_length * d.moments[other]
                out[j, nv + k] += moment * state.by_speed * d.moments[other]
            if t < len(m.actuators):
                add_input_derivatives(m, t, state, moment * state.by_input, out[j])
    for j in range(nv):
        out[j, nv + j] -= m.dofs[j].damping
    for i in range(1, len(m.links)):
        link = m.links[i]
        at = link.first_dof
        if link.stiffness != 0.0 and link.joint == BALL:
            columns = logarithm_jacobian(_ball_spring_twist(link, x))
            for j in range(3):
                for k in range(3):
                    out[at + k, at + j] -= link.stiffness * columns[j][k]
        else:
            out[at, at] -= link.stiffness


@inline
def _ball_spring_twist(link: Record, x: Array) -> Vector:
    rest = (link.rest[0], link.rest[1], link.rest[2], link.rest[3])
    return rotation_between(rest, load_quaternion(x, int(link.qpos)))
