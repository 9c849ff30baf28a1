"""Shows an environment's state: as a picture, or in a window."""

from typing import Any

from iddp_gym.dynamics.interface import Dynamics
from iddp_gym.envs.snapshots import snapshot_of
from iddp_gym.support import checks
from iddp_gym.support.types import Array
from iddp_gym.viz.scene import Marker

RENDER_MODES = ("rgb_array", "human")


class Display:
    def __init__(self, dynamics: Dynamics, mode: str) -> None:
        self._dynamics, self._mode = dynamics, checks.choice("render_mode", mode, RENDER_MODES)
        if dynamics.mujoco is None:
            raise ValueError(f"render_mode={mode!r} needs a robot's dynamics")
        self._view: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_view": None}

    def show(self, x: Array, step: int, markers: tuple[Marker, ...], **forces: Array) -> Any:
        return self._open().draw(
            snapshot_of(self._dynamics, x, step, **forces)._replace(markers=markers)
        )

    def _open(self) -> Any:
        if self._view is None and self._mode == "human":
            from iddp_gym.viz.window import Window

            self._view = Window(self._dynamics.mujoco)
        elif self._view is None:
            from iddp_gym.viz.flat_view import FlatView

            self._view = FlatView(self._dynamics.mujoco)
        return self._view

    def close(self) -> None:
        if self._view is not None and self._mode == "human":
            self._view.close()
        self._view = None
