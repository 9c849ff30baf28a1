"""Points on a robot, such as a site or the centre of mass, along whole trajectories."""

from typing import Any

import mujoco
import numpy as np
from numpy.typing import NDArray

from iddp_gym.compiled.jit import kernel
from iddp_gym.compiled.manifold import load_column, store_column
from iddp_gym.compiled.vectors import ZERO, add, add_scaled, apply, load, load_matrix, store
from iddp_gym.dynamics.loading.tree import build_tree
from iddp_gym.dynamics.mocap import Mocap
from iddp_gym.engine.bodies.rigid_bodies import place_links
from iddp_gym.engine.bodies.spatial import load6, velocity_at
from iddp_gym.engine.data import DOF_STATE, LINK_STATE
from iddp_gym.engine.model import LINK
from iddp_gym.support.types import Array, Indices, Records


class PointSum:
    """Σ shareᵢ pᵢ in the world, for points pᵢ that are fixed in bodies."""

    def __init__(self, mj: mujoco.MjModel, bodies: Indices, points: Array, shares: Array) -> None:
        self._mocap = Mocap(mj)
        tree = build_tree(mj)
        self._links, self._moves, self._nv = tree.links.astype(LINK), tree.moves, len(tree.dofs)
        poses = tree.body_poses[bodies]
        in_links = np.einsum("nij,nj->ni", poses[:, :3, :3], points) + poses[:, :3, 3]
        self._points = tree.body_links[bodies], in_links.copy(), np.array(shares, np.float64)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickling turns a record type into an equal but distinct one."""
        vars(self).update(state, _links=state["_links"].astype(LINK))

    def positions(self, states: Array) -> Array:
        return self._locate(states, 0)[0]

    def jacobians(self, states: Array) -> Array:
        """(steps, 3, nv): with respect to the positions."""
        return self._locate(states, len(states))[1]

    def _locate(self, states: Array, derivatives: int) -> tuple[Array, Array]:
        positions, jacobians = np.empty((len(states), 3)), np.zeros((derivatives, 3, self._nv))
        links, dofs = np.zeros(len(self._links), LINK_STATE), np.zeros(self._nv, DOF_STATE)
        carriers, points, shares = self._points
        _sum_points(
            self._links,
            self._mocap.poses,
            self._moves,
            links,
            dofs,
            carriers,
            points,
            shares,
            states,
            positions,
            jacobians,
        )
        return positions, jacobians


@kernel
def _sum_points(
    links: Records,
    mocap: Array,
    moves: NDArray[np.bool_],
    link_states: Records,
    dofs: Records,
    carriers: Indices,
    points: Array,
    shares: Array,
    states: Array,
    positions: Array,
    jacobians: Array,
) -> None:
    for k in range(len(states)):
        place_links(links, mocap, 0, states[k], link_states, dofs)
        total = ZERO
        for n in range(len(carriers)):
            link = link_states[carriers[n]]
            point = add(load(link.position), apply(load_matrix(link.rotation), load(points[n])))
            total = add_scaled(total, point, shares[n])
            for j in range(len(dofs) if len(jacobians) else 0):
                if moves[carriers[n], j]:
                    rate = velocity_at(load6(dofs[j].axis), point)
                    column = add_scaled(load_column(jacobians[k], 0, j), rate, shares[n])
                    store_column(jacobians[k], 0, j, column)
        store(positions[k], total)
