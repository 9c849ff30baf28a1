"""What one frame shows, whoever draws it."""

from collections.abc import Iterator
from typing import NamedTuple

import mujoco
import numpy as np

from iddp_gym.support.types import Array

CONTACT_COLOUR = (230, 126, 34)
PUSH_COLOUR = (200, 40, 60)


class Snapshot(NamedTuple):
    state: Array
    time: float
    contacts: tuple[Array, Array] | None = None  # points and forces
    applied_force: Array | None = None  # generalised


class Arrow(NamedTuple):
    tail: Array
    tip: Array
    colour: tuple[int, int, int]


class Scene:
    """A model posed at a snapshot. An arrow of the robot's weight is a third of its size."""

    def __init__(self, model: mujoco.MjModel) -> None:
        self.model, self.data = model, mujoco.MjData(model)
        self.moving = model.body_treeid[model.geom_bodyid] >= 0
        self.floats = int(model.jnt_type[0]) in (
            mujoco.mjtJoint.mjJNT_FREE.value,
            mujoco.mjtJoint.mjJNT_SLIDE.value,
        )
        self.pose(model.qpos0)
        robot = model.body_treeid[model.geom_bodyid] == 0
        centres, radii = self.data.geom_xpos[robot], model.geom_rbound[robot, None]
        self.size = (
            float(np.linalg.norm((centres + 0.7 * radii).max(0) - (centres - 0.7 * radii).min(0)))
            if robot.any()
            else 1.0
        )
        self.anchor = self.data.xanchor[0].copy()
        self.reach = float(
            (np.linalg.norm(centres - self.anchor, axis=1) + radii[:, 0]).max(initial=0.1)
        )
        self._weight = 9.81 * float(model.body_subtreemass[model.jnt_bodyid[0]])

    def pose(self, state: Array) -> None:
        self.data.qpos = state[: self.model.nq]
        mujoco.mj_kinematics(self.model, self.data)
        mujoco.mj_comPos(self.model, self.data)
        mujoco.mj_camlight(self.model, self.data)

    @property
    def centre(self) -> Array:
        """What a camera should follow."""
        return self.data.subtree_com[self.model.jnt_bodyid[0]] if self.floats else self.anchor

    def arrows(self, snapshot: Snapshot) -> Iterator[Arrow]:
        for point, force in zip(*snapshot.contacts or ((), ()), strict=True):
            if np.linalg.norm(force) > 0.01 * self._weight:
                yield Arrow(point, point + self._scaled(force), CONTACT_COLOUR)
        if snapshot.applied_force is None or not snapshot.applied_force.any():
            return
        jacobian = np.zeros((3, self.model.nv))
        body = self.model.dof_bodyid[np.abs(snapshot.applied_force).argmax()]
        mujoco.mj_jacBodyCom(self.model, self.data, jacobian, None, body)
        direction = jacobian @ snapshot.applied_force
        if direction.any():
            force = direction / np.linalg.norm(direction) * np.linalg.norm(snapshot.applied_force)
            yield Arrow(
                self.data.xipos[body] - self._scaled(force),
                self.data.xipos[body].copy(),
                PUSH_COLOUR,
            )

    def _scaled(self, force: Array) -> Array:
        """By the square root of the size, so that impacts stay in the picture."""
        share = np.linalg.norm(force) / self._weight
        return force / np.linalg.norm(force) * self.size * min(np.sqrt(share), 2.5) / 4.0
