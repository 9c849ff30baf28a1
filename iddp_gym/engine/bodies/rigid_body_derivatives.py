"""First derivatives of the rigid-body inverse dynamics M(q) a + H(q, v).

The recursion is that of Singh, Russell and Wensing, "Efficient Analytical Derivatives of Rigid-Body
Dynamics using Spatial Vector Algebra". Their 6×6 Coriolis matrix acts on the angular part of a
twist alone, so a subtree's momentum and the rate of its rotational inertia determine it.
"""

from iddp_gym.compiled.jit import inline, stage
from iddp_gym.compiled.vectors import Vector, add, add_scaled, apply, cross, dot, scale
from iddp_gym.engine.bodies.spatial import (
    Spatial,
    add6,
    apply_inertia,
    cross_twist,
    cross_wrench,
    dot6,
    load6,
    load_symmetric,
    store6,
)
from iddp_gym.support.types import Array, Record, Records


@stage
def subtract_rigid_body_derivatives(
    links: Records, dofs: Records, link_states: Records, dof_states: Records, out: Array
) -> None:
    """out[:, :2 nv] -= ∂(M a + H)/∂(q, v), after the velocity and response sweeps."""
    _sweep_rates(links, link_states, dof_states)
    nv = len(dofs)
    for j in range(nv):
        link, tree, dof = links[dofs[j].link], link_states[dofs[j].link], dof_states[j]
        axis = load6(dof.axis)
        momentum = apply_inertia(tree.tree_inertia, axis)
        coriolis = _coriolis_transposed(tree, axis)
        wrench = add6(load6(tree.tree_wrench), load6(tree.tree_response_wrench))
        by_position = add6(
            add6(_coriolis(tree, load6(dof.axis_rate)[0]), cross_wrench(axis, wrench)),
            apply_inertia(tree.tree_inertia, load6(dof.axis_acceleration)),
        )
        by_speed = add6(
            _coriolis(tree, axis[0]), apply_inertia(tree.tree_inertia, load6(dof.speed_effect))
        )
        i = link.end_dof - 1
        while i >= 0:
            other = dof_states[i]
            other_axis = load6(other.axis)
            out[j, i] -= dot(coriolis, load6(other.axis_rate)[0]) + dot6(
                momentum, load6(other.axis_acceleration)
            )
            out[j, nv + i] -= dot(coriolis, other_axis[0]) + dot6(
                momentum, load6(other.speed_effect)
            )
            if i < link.first_dof:
                out[i, j] -= dot6(other_axis, by_position)
                out[i, nv + j] -= dot6(other_axis, by_speed)
            i = dofs[i].parent


@stage
def subtract_mass_derivative(
    links: Records, dofs: Records, link_states: Records, dof_states: Records, out: Array
) -> None:
    """out[:, :nv] -= ∂(M a)/∂q, after the response sweep: the above at rest, with less work."""
    for i in range(1, len(links)):
        state = link_states[i]
        store6(state.tree_response_wrench, apply_inertia(state.inertia, load6(state.response)))
    for i in range(len(links) - 1, 0, -1):
        for k in range(6 if links[i].parent > 0 else 0):
            parent = link_states[links[i].parent]
            parent.tree_response_wrench[k] += link_states[i].tree_response_wrench[k]
    for j in range(len(dofs)):
        link = links[dofs[j].link]
        turning = cross_twist(load6(link_states[link.parent].response), load6(dof_states[j].axis))
        store6(dof_states[j].axis_acceleration, turning)
    for j in range(len(dofs)):
        link, tree, dof = links[dofs[j].link], link_states[dofs[j].link], dof_states[j]
        momentum = apply_inertia(tree.tree_inertia, load6(dof.axis))
        by_position = add6(
            cross_wrench(load6(dof.axis), load6(tree.tree_response_wrench)),
            apply_inertia(tree.tree_inertia, load6(dof.axis_acceleration)),
        )
        i = link.end_dof - 1
        while i >= 0:
            out[j, i] -= dot6(momentum, load6(dof_states[i].axis_acceleration))
            if i < link.first_dof:
                out[i, j] -= dot6(load6(dof_states[i].axis), by_position)
            i = dofs[i].parent


@stage
def _sweep_rates(links: Records, states: Records, dofs: Records) -> None:
    for i in range(1, len(links)):
        link, state, parent = links[i], states[i], states[links[i].parent]
        velocity, parent_velocity = load6(state.velocity), load6(parent.velocity)
        parent_acceleration = add6(load6(parent.drift), load6(parent.response))
        for j in range(link.first_dof, link.end_dof):
            axis = load6(dofs[j].axis)
            rate = cross_twist(parent_velocity, axis)
            store6(dofs[j].axis_rate, rate)
            store6(
                dofs[j].axis_acceleration,
                add6(cross_twist(parent_acceleration, axis), cross_twist(parent_velocity, rate)),
            )
            store6(dofs[j].speed_effect, add6(rate, cross_twist(velocity, axis)))
        store6(state.tree_momentum, apply_inertia(state.inertia, velocity))
        store6(state.tree_response_wrench, apply_inertia(state.inertia, load6(state.response)))
        _store_inertia_rate(state.inertia, velocity, state.tree_inertia_rate)
    for i in range(len(links) - 1, 0, -1):
        if links[i].parent > 0:
            state, parent = states[i], states[links[i].parent]
            for k in range(6):
                parent.tree_momentum[k] += state.tree_momentum[k]
                parent.tree_inertia_rate[k] += state.tree_inertia_rate[k]
                parent.tree_response_wrench[k] += state.tree_response_wrench[k]


@inline
def _store_inertia_rate(inertia: Array, velocity: Spatial, out: Array) -> None:
    spin, v = velocity
    h = (inertia[6], inertia[7], inertia[8])
    columns = load_symmetric(inertia)
    x = add_scaled(cross(spin, columns[0]), h, -v[0])
    y = add_scaled(cross(spin, columns[1]), h, -v[1])
    z = add_scaled(cross(spin, columns[2]), h, -v[2])
    shift = dot(v, h)
    out[0], out[1], out[2] = 2.0 * (x[0] + shift), 2.0 * (y[1] + shift), 2.0 * (z[2] + shift)
    out[3], out[4], out[5] = x[1] + y[0], x[2] + z[0], y[2] + z[1]


@inline
def _coriolis(tree: Record, spin: Vector) -> Spatial:
    angular, linear = load6(tree.tree_momentum)
    torque = add(apply(load_symmetric(tree.tree_inertia_rate), spin), cross(spin, angular))
    return torque, scale(cross(spin, linear), 2.0)


@inline
def _coriolis_transposed(tree: Record, twist: Spatial) -> Vector:
    angular, linear = load6(tree.tree_momentum)
    torque = add(apply(load_symmetric(tree.tree_inertia_rate), twist[0]), cross(angular, twist[0]))
    return add_scaled(torque, cross(linear, twist[1]), 2.0)
