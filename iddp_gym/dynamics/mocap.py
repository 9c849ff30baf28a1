"""Mocap bodies, which stay where they are put."""

from typing import Any

import mujoco
import numpy as np

from iddp_gym.dynamics.loading.names import name_of
from iddp_gym.support import checks
from iddp_gym.support.types import Array


class Mocap:
    """The poses that a model and all its dynamics share. A move takes effect at the next step.

    Attributes:
        names: the mocap bodies, in MuJoCo's order.
        poses: (bodies, 7), a position and a quaternion for each.
    """

    def __init__(self, mj: mujoco.MjModel) -> None:
        self._mj, self._bodies = mj, np.flatnonzero(mj.body_mocapid >= 0)
        self.names = tuple(name_of(mj, "body", body) for body in self._bodies)
        self.poses: Array = np.hstack([mj.body_pos[self._bodies], mj.body_quat[self._bodies]])

    def move(self, body: str, position: Any = None, quaternion: Any = None) -> None:
        poses = self.poses.copy()
        pose = poses[self.names.index(checks.choice("mocap body", body, self.names))]
        if position is not None:
            pose[:3] = checks.array("position", position, (3,))
        if quaternion is not None:
            pose[3:] = checks.array("quaternion", quaternion, (4,))
        self.place(poses[:, :3], poses[:, 3:])

    def place(self, positions: Any, quaternions: Any) -> None:
        """Move them all, as from an `MjData`'s `mocap_pos` and `mocap_quat`."""
        positions = checks.array("positions", positions, (len(self.names), 3))
        quaternions = checks.array("quaternions", quaternions, (len(self.names), 4))
        if not (np.linalg.norm(quaternions, axis=1) > 1e-10).all():
            raise ValueError(f"a mocap body's quaternion must not be zero, got {quaternions}")
        self.poses[:] = np.hstack([positions, quaternions])
        # So that pictures, which start from the MjModel, show them there too.
        self._mj.body_pos[self._bodies] = positions
        self._mj.body_quat[self._bodies] = (
            quaternions / np.linalg.norm(quaternions, axis=1)[:, None]
        )
