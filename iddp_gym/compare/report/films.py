"""Several policies' episodes as one animation."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import mujoco
import numpy as np

from iddp_gym.viz.animation import draw_frames, encode_gif, frame_stride, tile
from iddp_gym.viz.scene import Snapshot

_MOST_FRAMES, _MOST_FILMS = 250, 24


class Film(NamedTuple):
    """An episode's states and pushes, at every `frame_stride`."""

    label: str
    caption: str
    states: list[list[float]]
    pushes: list[list[float] | None]


def encode_films(model: mujoco.MjModel, films: Sequence[Film], dt: float, view: str) -> bytes:
    """Side by side and in step. One that has ended holds its last frame.

    A long episode is played faster, so that its end is seen.
    """
    interval, longest = frame_stride(dt) * dt, max(len(film.states) for film in films)
    moments = np.linspace(0, longest - 1, min(longest, _MOST_FRAMES)).round().astype(int)
    reels = []
    for film in films[:_MOST_FILMS]:
        pushes: list[Any] = [push and np.array(push) for push in film.pushes] + [None]
        snapshots = [
            Snapshot(np.array(film.states[k]), k * interval, None, pushes[k])
            for k in np.minimum(moments, len(film.states) - 1)
        ]
        reels.append(draw_frames(model, snapshots, film.label[:24], (320, 240), view, film.caption))
    return encode_gif([tile(frames, 3) for frames in zip(*reels, strict=True)], interval)
