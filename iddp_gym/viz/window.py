"""Shows a model in a window, in real time. Drag to turn the camera, and scroll to zoom."""

import time
import warnings
from typing import Any

import glfw
import mujoco

from iddp_gym.viz.mujoco_view import Stage
from iddp_gym.viz.scene import Snapshot

_FRAME_SECONDS = 1.0 / 60.0


class Window:
    def __init__(self, model: mujoco.MjModel) -> None:
        with warnings.catch_warnings(action="ignore"):
            self._window: Any = glfw.init() and glfw.create_window(960, 720, "iddp-gym", None, None)
        if not self._window:
            # Not an error: Gymnasium's checker tries every render mode, on servers too.
            message = 'render_mode="human" found no display with OpenGL, and shows nothing'
            warnings.warn(f'{message}; "rgb_array" needs neither', stacklevel=2)
            return
        glfw.make_context_current(self._window)
        self._stage, self._context = Stage(model), mujoco.MjrContext(model, 100)
        self._cursor = glfw.get_cursor_pos(self._window)
        self._shown_at, self._shown_time, self._interval = (
            time.perf_counter(),
            float("inf"),
            _FRAME_SECONDS,
        )
        glfw.set_cursor_pos_callback(self._window, self._drag)
        glfw.set_scroll_callback(self._window, self._zoom)

    def draw(self, snapshot: Snapshot) -> None:
        """Skips the frames that the screen has no time for. Once it is closed, it draws nothing."""
        if (
            not self._window
            or 0.0 <= (elapsed := snapshot.time - self._shown_time) < self._interval
        ):
            return
        time.sleep(max(0.0, self._shown_at + elapsed - time.perf_counter()))
        self._shown_at, self._shown_time = time.perf_counter(), snapshot.time
        glfw.make_context_current(self._window)
        self._stage.update(snapshot)
        viewport = mujoco.MjrRect(0, 0, *glfw.get_framebuffer_size(self._window))
        mujoco.mjr_render(viewport, self._stage.geoms, self._context)
        glfw.swap_buffers(self._window)
        glfw.poll_events()
        self._interval = max(_FRAME_SECONDS, time.perf_counter() - self._shown_at)
        if glfw.window_should_close(self._window):
            self.close()

    def close(self) -> None:
        if self._window:
            glfw.make_context_current(self._window)
            self._context.free()
            glfw.destroy_window(self._window)
        self._window = None

    def _drag(self, window: Any, x: float, y: float) -> None:
        if glfw.get_mouse_button(window, glfw.MOUSE_BUTTON_LEFT) == glfw.PRESS:
            self._stage.camera.azimuth -= 0.3 * (x - self._cursor[0])
            self._stage.camera.elevation -= 0.3 * (y - self._cursor[1])
        self._cursor = x, y

    def _zoom(self, window: Any, sideways: float, up: float) -> None:
        self._stage.zoom /= 0.9**up
