"""The part of the world that a camera must show. A box is its lowest and its highest corner."""

from collections.abc import Sequence

import numpy as np

from iddp_gym.support.types import Array
from iddp_gym.viz.scene import Marker, Scene

_TABLE = 1.0  # metres; a motion within this is watched from one place, however small the robot
_LEAST = 0.3  # metres; what is shown around a tiny robot whose motion is not yet known


class Framing:
    """Keeps everything that moves in view: from one place if it can, and else by following.

    Args:
        states: the whole motion, if it is known. The camera then never zooms.
    """

    def __init__(self, scene: Scene, states: Sequence[Array] = ()) -> None:
        self._scene = scene
        boxes = []
        for state in states if len(states) else [scene.model.qpos0]:
            scene.pose(state)
            boxes.append(scene.box(scene.subjects))
        swept, self._sides = _around(*boxes), np.ptp(boxes, axis=1).max(axis=0)
        if len(states):
            self.fixed = not scene.roams or np.ptp(swept, axis=0).max() < max(
                1.6 * self._sides.max(), _TABLE
            )
            headroom = min(swept[1, 2] - (scene.floor or 0.0), 2.0 * scene.size)
        else:
            self.fixed = not scene.roams
            swept = _around(swept, scene.workspace()) if self.fixed else swept
            self._sides = np.maximum(self._sides, max(0.8 * scene.size, _LEAST))
            headroom = 1.1 * self._sides[2]
        if scene.floor is not None:
            self._sides[2] = max(self._sides[2], headroom)

        room = max(2.0 * np.ptp(swept, axis=0).max(), _TABLE)
        near = [box for box in scene.fixtures() if np.abs(box - swept.mean(axis=0)).max() < room]
        self._swept, self._home = swept, _around(swept, *near)
        if scene.floor is not None and 0.0 < self._home[0, 2] - scene.floor < 0.25 * room:
            self._home[0, 2] = scene.floor

    def box(self, markers: Sequence[Marker] = ()) -> Array:
        """For the scene as it is posed now. A camera that stays in one place shows the markers."""
        scene = self._scene
        now = scene.box(scene.subjects)
        if scene.floor is not None and now[0, 2] > scene.floor - 0.1 * self._sides[2]:
            now[0, 2] = max(now[0, 2], scene.floor)  # a foot that sinks must not shake the camera
        if self.fixed:
            return _around(self._home, now, *scene.marker_boxes(markers))
        half, centre = 0.5 * np.maximum(self._sides, now[1] - now[0]), scene.centre.copy()
        if scene.floor is not None:
            centre[2] = scene.floor + half[2]
        centre = centre.clip(now[1] - half, now[0] + half)
        return np.array([centre - half, centre + half])

    @property
    def is_level(self) -> bool:
        """Whether the motion keeps to a level plane, so that it is best seen from above."""
        sides = np.ptp([self._swept, self._home], axis=1)  # what moves, alone and with its fixtures
        return bool(self.fixed and (sides[:, 2] < 0.5 * sides[:, 1]).any())


def _around(*boxes: Array) -> Array:
    corners = np.vstack(boxes)
    return np.array([corners.min(axis=0), corners.max(axis=0)])
