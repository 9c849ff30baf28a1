"""Animations and time-lapse strips."""

import io
from collections.abc import Sequence

import mujoco
import numpy as np
from PIL import Image

from iddp_gym.support import checks
from iddp_gym.viz.flat_view import FlatView, Frame
from iddp_gym.viz.mujoco_view import MujocoView, require_backend
from iddp_gym.viz.scene import Snapshot

VIEWS = ("side", "top", "auto", "3d")
FRAME_SECONDS = 0.04
_FINAL_PAUSE = 800  # milliseconds


def check_view(view: str) -> str:
    """Fails now, and not after the episodes that are to be drawn."""
    if checks.choice("view", view, VIEWS) == "3d":
        require_backend()
    return view


def frame_stride(dt: float) -> int:
    """The steps between the frames of an animation in real time."""
    return max(1, round(FRAME_SECONDS / dt))


def draw_frames(
    model: mujoco.MjModel,
    snapshots: Sequence[Snapshot],
    label: str = "",
    size: tuple[int, int] = (480, 360),
    view: str = "side",
    caption: str = "",
) -> list[Frame]:
    states = [snapshot.state for snapshot in snapshots]
    painter = (
        MujocoView(model, size, states)
        if check_view(view) == "3d"
        else FlatView(model, size, view, states)
    )
    frames = [painter.draw(snapshot, label, caption) for snapshot in snapshots]
    if isinstance(painter, MujocoView):
        painter.close()
    return frames


def encode_gif(frames: Sequence[Frame], seconds_each: float) -> bytes:
    # One palette for all frames, so that colours do not flicker and unchanged areas compress.
    sample = np.vstack(frames[:: max(1, len(frames) // 24)])
    palette = Image.fromarray(sample).quantize(96, Image.Quantize.MAXCOVERAGE, kmeans=1)
    images = [
        Image.fromarray(f).quantize(palette=palette, dither=Image.Dither.NONE) for f in frames
    ]
    ticks = 10 * np.diff(np.round(100 * seconds_each * np.arange(len(frames)))).astype(int)
    stream = io.BytesIO()
    durations = [*ticks.tolist(), _FINAL_PAUSE] if len(frames) > 1 else _FINAL_PAUSE
    images[0].save(
        stream, "GIF", save_all=True, append_images=images[1:], duration=durations, loop=0
    )
    return stream.getvalue()


def tile(frames: Sequence[Frame], columns: int) -> Frame:
    """The frames in a grid, row by row."""
    columns = min(columns, len(frames))
    padded = [*frames, *[np.full_like(frames[0], 255)] * (-len(frames) % columns)]
    return np.vstack(
        [np.hstack(padded[at : at + columns]) for at in range(0, len(padded), columns)]
    )


def time_lapse(model: mujoco.MjModel, snapshots: Sequence[Snapshot], count: int = 12) -> bytes:
    """A PNG of evenly spaced moments."""
    chosen = [snapshots[round(at)] for at in np.linspace(0, len(snapshots) - 1, count)]
    stream = io.BytesIO()
    Image.fromarray(tile(draw_frames(model, chosen, size=(240, 240)), 6)).save(
        stream, "PNG", optimize=True
    )
    return stream.getvalue()
