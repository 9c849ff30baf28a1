"""Dampers, springs and actuators, and their derivatives."""

from iddp_gym.compiled.jit import inline, stage
from iddp_gym.compiled.rotations import load_quaternion, logarithm_jacobian, rotation_between
from iddp_gym.compiled.vectors import Vector
from iddp_gym.engine.data import Data
from iddp_gym.engine.model import BALL, Model
from iddp_gym.engine.regions import WITHIN, Regions, clamp
from iddp_gym.support.types import Array, Record


@stage
def add_joint_forces(m: Model, d: Data, x: Array, u: Array, regions: Regions) -> None:
    nv, nu = len(m.dofs), len(m.actuators)
    nq, first_slot = len(x) - nv, len(m.constraints)
    for j in range(nv):
        d.dofs[j].actuation = d.dofs[j].actuator_damping = 0.0
    for k in range(nu):
        motor = m.actuators[k]
        force = motor.gain * u[k] + motor.offset + motor.position_gain * x[motor.qpos]
        force += motor.velocity_gain * x[nq + motor.first_dof]
        force = clamp(regions, first_slot + k, force, motor.force_range[0], motor.force_range[1])
        for j in range(motor.first_dof, motor.end_dof):
            d.dofs[j].actuation += motor.gear[j - motor.first_dof] * force
        if regions.labels[first_slot + k] == WITHIN:
            d.dofs[motor.first_dof].actuator_damping -= motor.gear[0] * motor.velocity_gain
    for j in range(nv):
        lower, upper = m.dofs[j].force_range[0], m.dofs[j].force_range[1]
        actuation = clamp(regions, first_slot + nu + j, d.dofs[j].actuation, lower, upper)
        if regions.labels[first_slot + nu + j] != WITHIN:
            d.dofs[j].actuator_damping = 0.0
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
def add_joint_force_derivatives(m: Model, x: Array, regions: Regions, out: Array) -> None:
    """out += ∂force/∂(q, v, u)."""
    nv, nu, first_slot = len(m.dofs), len(m.actuators), len(m.constraints)
    for k in range(nu):
        motor = m.actuators[k]
        for j in range(motor.first_dof, motor.end_dof):
            if regions.labels[first_slot + k] == regions.labels[first_slot + nu + j] == WITHIN:
                gear = motor.gear[j - motor.first_dof]
                out[j, motor.first_dof] += gear * motor.position_gain
                out[j, nv + motor.first_dof] += gear * motor.velocity_gain
                out[j, 2 * nv + k] += gear * motor.gain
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
